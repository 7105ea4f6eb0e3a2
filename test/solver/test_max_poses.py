"""Poses in well-mapped places retire, and everything else goes on working."""

import pickle
from collections import deque

import numpy as np
import pytest
from sensor_cases import gnss_fixes, gravity_readings, point_sightings
from solver_cases import edges_of

import dq_slam
from dq_slam import Backend, GraphError
from dq_slam.algebra import between, compose
from dq_slam.graph import is_odometry
from dq_slam.simulation import (
    batches,
    motions,
    patrol_graph,
    position_error,
    stream,
    take,
    wander,
    with_false_closures,
)

BOUND = 400
either_space = pytest.mark.parametrize("planar", [True, False], ids=["2D", "3D"])


def unknowns(solution):
    return len(solution._reduced.solution.keys)


def streamed(graph, backend):
    return deque(stream(graph, backend), maxlen=1)[0][1]


def assert_as_good(solution, whole, truth):
    assert position_error(solution.poses, truth) < 2 * position_error(whole.poses, truth) + 0.05


@either_space
def test_the_unknowns_stay_bounded_and_every_pose_is_reported(planar):
    graph, truth = patrol_graph(2000, 2, planar)
    for _, solution in stream(graph, Backend(planar, max_poses=BOUND)):
        assert unknowns(solution) <= BOUND
    whole = dq_slam.solve(graph)
    assert solution.keys == graph.keys and solution.in_map.all()
    assert_as_good(solution, whole, truth)
    assert solution.chi2 == pytest.approx(solution.edge_chi2.sum())
    for key in "1999", "1000":  # one that is kept, and one that has retired
        ratio = np.trace(solution.covariance(key)) / np.trace(whole.covariance(key))
        assert 0.5 < ratio < 2
    assert pickle.loads(pickle.dumps(solution)).keys == solution.keys


@either_space
def test_false_closures_stay_rejected_after_their_ends_retire(planar):
    clean, truth = patrol_graph(2000, 2, planar)
    graph = with_false_closures(clean, truth, 0.1, 0)
    solution = streamed(graph, Backend(planar, True, max_poses=BOUND))
    rejected = np.concatenate(batches(graph))[solution.rejected]
    assert rejected.min() >= len(clean.source)
    assert len(rejected) >= 0.9 * (len(graph.source) - len(clean.source))
    assert_as_good(solution, dq_slam.solve(clean), truth)


def test_a_late_closure_of_another_robot_names_a_retired_pose_and_can_be_removed():
    graph, _ = patrol_graph(2000, 2)
    backend, step = (
        Backend(robust=True, max_poses=BOUND),
        motions(np.array([[1.0, 0, 0, 0, 0, 0.3]])),
    )
    backend.add_edges(**edges_of(graph))  # all at once, as after a restart
    backend.add_edges(["b/0"], ["b/1"], step)
    solution = backend.update()
    assert 1000 not in solution._reduced.kept and not solution.in_map[-2:].any()
    ids = backend.add_edges([1000], ["b/0"], step)
    solution = backend.update()
    np.testing.assert_allclose(
        between(solution.poses[[1000]], solution.poses[[-2]]), step, atol=1e-6
    )
    assert solution.in_map.all() and unknowns(solution) <= BOUND
    backend.remove_edges(ids)
    assert not backend.update().in_map[-2:].any()


def test_an_edge_that_was_fused_long_ago_can_be_removed():
    graph, truth = patrol_graph(2000, 2)
    edges, false = edges_of(graph), np.flatnonzero(~is_odometry(graph))[100]
    edges["poses"] = edges["poses"].copy()
    edges["poses"][false, 0] += 30
    backend = Backend(max_poses=BOUND)
    backend.add_edges(**edges)
    assert position_error(backend.update().poses, truth) > 1
    backend.remove_edges([false])
    whole = dq_slam.solve(take(graph, np.arange(len(graph.source)) != false))
    assert_as_good(backend.update(), whole, truth)


@either_space
def test_fixes_gravity_and_landmarks_pass_to_the_kept_poses(planar):
    graph, truth = patrol_graph(1500, 2, planar)
    truth, rng = (
        compose(motions(np.array([[4e5, 5e6, 0, 0, 0, 2]])), truth),
        np.random.default_rng(0),
    )
    points, errors = truth[[30, 70], :3] + [1, 2, 0], []
    for bound in None, BOUND:
        backend, rng = Backend(planar, True, max_poses=bound), np.random.default_rng(0)
        for part in np.array_split(np.arange(len(graph.source)), 5):
            backend.add_edges(**edges_of(graph, part))
            keys = np.unique(graph.target[part])[::25]
            backend.add_fixes(**gnss_fixes(truth, keys, 0.05, rng, [0.5, -0.2, 1]))
            backend.add_gravity(**gravity_readings(truth, keys, 0.01, rng))
            backend.update()
        backend.add_points(**point_sightings(truth, points, 5, 0.05, rng))
        solution = backend.update()
        errors.append(np.sqrt(np.square(solution.poses - truth)[:, :3].sum(axis=1).mean()))
        found = np.array(list(solution.landmarks.values()))
        np.testing.assert_allclose(found, points, atol=0.2)
    assert unknowns(solution) <= BOUND and errors[1] < 2 * errors[0] + 0.05


def test_new_ground_beyond_the_bound_is_warned_of_and_loses_nothing(caplog):
    count = 150
    backend = Backend(max_poses=50)
    backend.add_edges(range(count), range(1, count + 1), [[1, 0, 0, 0, 0, 0, 1]] * count)
    np.testing.assert_allclose(backend.update().poses[:, 0], range(count + 1), atol=1e-9)
    assert caplog.text.count("new ground needs more poses than max_poses") == 1


def test_a_graph_within_the_bound_is_solved_as_without_one():
    graph, _ = wander(100, 30)
    solution = streamed(graph, Backend(max_poses=BOUND))
    assert solution.chi2 == pytest.approx(dq_slam.solve(graph).chi2, rel=1e-6)


@pytest.mark.parametrize("bound", [0, 19, 100.5, "100"])
def test_a_bad_bound_is_refused_by_name(bound):
    with pytest.raises(GraphError, match="max_poses: expected"):
        Backend(max_poses=bound)


def test_a_retired_pose_can_be_the_anchor():
    graph, _ = patrol_graph(600, 1, True)
    backend = dq_slam.Backend(True, max_poses=100)
    backend.add_edges(**edges_of(graph))
    retired = max(set(range(400)) - set(backend.update()._reduced.kept))
    backend.anchor(retired, [30, 40, 1])
    np.testing.assert_allclose(backend.update().xy_yaw[retired], [30, 40, 1], atol=1e-9)
