"""The online estimator."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from solver_cases import (
    IDENTITY,
    between,
    chi2,
    difference,
    edges_of,
    extra,
    joined,
    poses_by,
    shape_gap,
)

import dq_slam
from dq_slam import Backend, GraphError
from dq_slam.simulation import batches, motions, take, wander

both = pytest.mark.parametrize("planar", [True, False])
either = pytest.mark.parametrize("robust", [False, True])


def names(solution):
    return [stage.name for stage in solution.stages]


@both
def test_every_update_is_the_batch_optimum_so_far(planar):
    graph, _ = wander(400, 120, planar)
    backend = Backend(planar)
    for chosen in batches(graph):
        backend.add_edges(**edges_of(graph, chosen))
        solution = backend.update()
        assert solution.chi2 == pytest.approx(chi2(solution.graph, solution.poses), abs=1e-9)
        assert solution.chi2 == pytest.approx(dq_slam.solve(solution.graph).chi2, 1e-3, 1e-9)


@either
def test_only_a_closed_cycle_is_solved_and_then_warm(robust):
    graph, truth = wander(60, 15)
    backend = Backend(robust=robust)
    backend.add_edges(**edges_of(graph))
    before = backend.update()
    assert backend.update() is before
    backend.add_edges([59, 61], [60, 60], [truth[1], truth[2]])
    grown = backend.update()
    assert names(grown) == ["composition"]
    np.testing.assert_array_equal(grown.poses[:60], before.poses)
    assert np.abs(difference(between(grown.poses[61], grown.poses[60]), truth[2])).max() < 1e-12
    backend.add_edges([3], [50], [between(truth[3], truth[50])])
    assert names(backend.update())[:2] == ["completion", "refinement"]
    assert len(before.keys) == len(before.poses) == 60


@either
def test_pieces_join_later(robust):
    graph, truth = wander(50, 15)
    parts = [edges_of(graph, prefix=name) for name in "ab"]
    backend = Backend(robust=robust)
    for part in parts:
        backend.add_edges(**part)
        solution = backend.update()
    assert solution.in_map.tolist() == [True] * 50 + [False] * 50
    for a, b in [(7, 30), (40, 2)]:
        parts.append(extra([f"b{a}"], [f"a{b}"], between(truth[a], truth[b]), [100] * 6))
        backend.add_edges(**parts[-1])
        solution, batch = backend.update(), dq_slam.solve(joined(*parts))
        assert solution.in_map.all()
        assert shape_gap(poses_by(solution, batch.keys), batch.poses) < 1e-3
        np.testing.assert_allclose(solution.poses[0], IDENTITY, atol=1e-12)


def test_the_anchor_holds_a_key_once_it_is_heard():
    graph, _ = wander(30, 8)
    home = motions(np.array([[4, 5, 6, 0.1, 0.2, 0.3]]))[0]
    backend = Backend()
    backend.anchor(15, home)
    for chosen in batches(graph):
        backend.add_edges(**edges_of(graph, chosen))
        solution = backend.update()
    np.testing.assert_allclose(poses_by(solution, [15])[0], home, atol=1e-12)
    backend.anchor(0)
    np.testing.assert_allclose(backend.update().poses, dq_slam.solve(graph).poses, atol=1e-3)


@both
@either
def test_position_fixes_stream_to_the_batch_optimum(planar, robust):
    graph, truth = wander(200, 30, planar)
    truth = between(motions(np.array([[6e5, 5e6, 0, 0, 0, 2.5]])), truth)
    backend = Backend(planar, robust)
    for index, chosen in enumerate(batches(graph)):
        backend.add_edges(**edges_of(graph, chosen))
        fix = np.r_[truth[10 * index, :3], IDENTITY[3:]]
        backend.add_edges(**extra(["map"], [10 * index], fix, [25, 25, 25, 0, 0, 0]))
        solution = backend.update()
    assert solution.chi2 == pytest.approx(dq_slam.solve(solution.graph).chi2, rel=1e-3)
    assert np.abs(solution.poses[:, :3] - truth[:, :3]).max() < 1


def test_a_refused_update_keeps_the_edges():
    graph, _ = wander(300, 80)
    backend = Backend(memory_limit=1000)
    backend.add_edges(**edges_of(graph))
    with pytest.raises(GraphError, match="memory limit"):
        backend.update()
    backend.memory_limit = None
    assert backend.update().chi2 == pytest.approx(dq_slam.solve(graph).chi2)


FAULTS = [
    {"poses": [[np.nan, 0, 0, 0, 0, 0, 1]]},
    {"poses": [[1, 0, 0, 0, 0, 0, 0]]},
    {"poses": [[1, 2, 3, 4]]},
    {"sources": ["same"], "targets": ["same"]},
    {"sources": [""]},
    {"sources": [1.5]},
    {"targets": ["map"]},
    {"targets": []},
    {"information": np.full((1, 6, 6), np.inf)},
]


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32 - 1), st.integers(3, 40), st.booleans(), st.booleans())
def test_any_sequence_of_edges_ends_at_the_batch_answer(seed, size, planar, robust):
    rng = np.random.default_rng(seed)
    graph, _ = wander(size, size // 2, planar, seed=seed)
    count = len(graph.source)
    order = rng.permutation(np.r_[0:count, rng.integers(0, count, rng.integers(0, count // 2 + 1))])
    backend = Backend(planar, robust)
    for chosen in np.array_split(order, rng.integers(1, len(order) + 1)):
        backend.add_edges(**edges_of(graph, chosen))
        if rng.random() < 0.3:
            with pytest.raises(GraphError):
                backend.add_edges(**edges_of(graph, [0]) | FAULTS[rng.integers(len(FAULTS))])
        if rng.random() < 0.6:
            assert np.isfinite(backend.update().poses).all()
    solution, batch = backend.update(), dq_slam.solve(take(graph, order))
    assert not len(solution.rejected)
    assert solution.chi2 == pytest.approx(batch.chi2, rel=1e-3, abs=1e-9)
    assert shape_gap(poses_by(solution, batch.keys), batch.poses) < 1e-2


def test_odometry_after_an_edge_with_no_information_is_only_composed():
    backend, step = dq_slam.Backend(), [[1, 0, 0, 0, 0, 0, 1]]
    backend.add_edges([0, 1], [1, 2], step * 2, information=[np.eye(6), np.zeros((6, 6))])
    assert backend.update().unconstrained == ["2"]
    backend.add_edges([2, 1, 3], [3, "side", 4], step * 3)
    solution = backend.update()
    assert solution.stages[0].name == "composition"
    assert solution.unconstrained == dq_slam.solve(solution.graph).unconstrained == ["2", "3", "4"]
