"""Graphs that make other solvers throw."""

import numpy as np
import pytest
from solver_cases import (
    IDENTITY,
    between,
    chi2,
    compose,
    edges_of,
    extra,
    joined,
    poses_by,
    shape_gap,
)

import dq_slam
from dq_slam import Graph, GraphError
from dq_slam.graph import _limits
from dq_slam.simulation import measure, motions, wander

pytestmark = pytest.mark.parametrize("robust", [False, True])
both = pytest.mark.parametrize("planar", [True, False])


@both
def test_a_pose_held_only_by_a_zero_information_edge_is_named(planar, robust, caplog):
    graph, _ = wander(30, 8, planar)
    step = motions(np.array([[1, 2, 0, 0, 0, 0.5]] * 2))
    loose = extra([29, 3], ["x", 20], step, [0] * 6)
    solution = dq_slam.solve(joined(edges_of(graph), loose, planar=planar), robust=robust)
    assert solution.unconstrained == ["x"]
    assert "no information: x" in caplog.text
    assert solution.chi2 == pytest.approx(dq_slam.solve(graph).chi2)
    np.testing.assert_allclose(between(*poses_by(solution, [29, "x"]))[:3], [1, 2, 0], atol=1e-6)
    assert np.isinf(solution.covariance("x").diagonal()).all()


def test_a_graph_with_no_information_at_all(robust):
    graph, _ = wander(20, 5)
    blank = Graph.from_edges(**edges_of(graph) | {"information": 0 * graph.information})
    solution = dq_slam.solve(blank, robust=robust)
    assert solution.chi2 < 1e-12
    assert len(solution.unconstrained) == 19


@both
@pytest.mark.parametrize("seed", range(3))
def test_information_spanning_twelve_orders(planar, robust, seed):
    layout, truth = wander(300, 100, planar)
    rng = np.random.default_rng(seed)
    sigma = 10 ** rng.uniform(-7, -1, (len(layout.source), 1))
    twist = rng.normal(size=(len(sigma), 6)) * sigma * ([1, 1, 0, 0, 0, 1] if planar else 1)
    measured = compose(between(truth[layout.source], truth[layout.target]), motions(twist))
    edges = {"poses": measured, "information": np.eye(6) / sigma[:, None] ** 2}
    graph = Graph.from_edges(**edges_of(layout) | edges, planar=planar)
    solution = dq_slam.solve(graph, robust=robust)
    assert solution.chi2 < 0.5 * chi2(graph, truth)
    assert len(solution.rejected) <= 1


@both
def test_half_turn_edges(planar, robust):
    twists = np.zeros((12, 6))
    twists[:, 0], twists[1::2, 5] = np.arange(12), np.pi
    if not planar:
        twists[2::4, 3] = np.pi
    source, target = np.r_[0:11, 0:9, 11], np.r_[1:12, 3:12, 0]
    for sigmas, reach in [((0, 0), 1e-9), ((0.01, 0.01), 0.5)]:
        graph = measure(motions(twists), source, target, sigmas, planar, np.random.default_rng(0))
        assert shape_gap(dq_slam.solve(graph, robust=robust).poses, motions(twists)) < reach


def test_quaternions_a_little_off_unit_length(robust):
    graph, _ = wander(60, 20)
    poses = graph.measured.copy()
    poses[:, 3:] *= np.random.default_rng(0).uniform(0.98, 1.02, (len(poses), 1))
    solution = dq_slam.solve(Graph.from_edges(**edges_of(graph) | {"poses": poses}), robust=robust)
    assert solution.chi2 == pytest.approx(dq_slam.solve(graph).chi2)


@both
def test_an_anchor_at_utm_size(planar, robust):
    graph, _ = wander(500, 150, planar)
    vertices = {0: IDENTITY + np.array([6e5, 9.9e6, 0, 0, 0, 0, 0])}
    far = Graph.from_edges(**edges_of(graph), planar=planar, vertices=vertices)
    far, near = (dq_slam.solve(each, robust=robust) for each in (far, graph))
    assert far.chi2 == pytest.approx(near.chi2, rel=1e-5)
    assert shape_gap(far.poses, near.poses) < 1e-4


@pytest.mark.parametrize("diagonal", [(9, 9, 9, 0, 0, 0), (0, 0, 0, 9, 9, 9), (9, 0, 0, 0, 0, 0)])
def test_closures_and_bridges_that_leave_axes_free(robust, diagonal):
    graph, truth = wander(40, 5)
    measured = [*between(truth[[0, 5]], truth[[30, 39]]), truth[3]]
    graph = joined(edges_of(graph), extra([0, 5, 39], [30, 39, 40], measured, diagonal))
    solution = dq_slam.solve(graph, robust=robust)
    assert solution.chi2 < chi2(graph, np.vstack([truth, solution.poses[-1]]))
    assert not len(solution.rejected)


def test_limits_are_refused_by_name(robust, monkeypatch):
    backend = dq_slam.Backend(robust=robust)
    with pytest.raises(GraphError, match="limit of 256 characters"):
        backend.add_edges(["a" * 257], ["b"], [IDENTITY])
    monkeypatch.setattr(_limits, "MAX_POSES", 3)
    monkeypatch.setattr(_limits, "MAX_EDGES", 3)
    backend.add_edges([0, 1], [1, 2], [IDENTITY] * 2)
    with pytest.raises(GraphError, match="4 poses pass the limit of 3"):
        backend.add_edges([2], [3], [IDENTITY])
    with pytest.raises(GraphError, match="4 edges pass the limit of 3"):
        backend.add_edges([0, 0], [1, 2], [IDENTITY] * 2)
    assert backend.update().keys == ["0", "1", "2"]
