"""Edges are removed and trusted by id, and a solution belongs to whoever has it."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from sensor_cases import gnss_fixes, gravity_readings, point_sightings
from solver_cases import IDENTITY, compose, difference, edges_of, poses_by, shape_gap

import dq_slam
from dq_slam import Backend, GraphError
from dq_slam.graph import is_odometry
from dq_slam.simulation import (
    motions,
    wander,
    with_false_closures,
)

either = pytest.mark.parametrize("robust", [False, True])


def loaded(graph, **options):
    backend = Backend(graph.planar, **options)
    assert backend.add_edges(**edges_of(graph)).tolist() == list(range(len(graph.source)))
    return backend


@either
def test_a_removal_may_split_the_graph_or_leave_a_pose_alone(robust):
    backend = loaded(wander(6, 0)[0], robust=robust)
    before = backend.update()
    backend.remove_edges([2, 4])
    solution = backend.update()
    assert solution.piece.tolist() == [0, 0, 0, 1, 1, 2] and not before.piece.any()
    assert solution.in_map.tolist() == [True] * 3 + [False] * 3
    assert np.isinf(solution.covariance(5).diagonal()).all()
    assert len(solution.edge_chi2) == 5 and not len(solution.rejected)
    assert backend.add_edges([2], [3], [IDENTITY]).tolist() == [5]
    backend.remove_edges(np.array([0]))
    assert backend.update().in_map.tolist() == [False] + [True] * 4 + [False]
    backend.remove_edges(range(6))
    assert (backend.update().chi2, backend.update().piece.tolist()) == (0, list(range(6)))


def test_a_landmark_goes_with_its_last_sighting():
    backend = loaded(wander(4, 0)[0])
    ids = backend.add_points([0, 1], ["tree", "pole"], [[1, 2, 3]] * 2)
    backend.remove_edges(ids[1:])
    assert list(backend.update().landmarks) == ["tree"] and backend.update().in_map.all()


@pytest.mark.parametrize("method", ["remove_edges", "trust_edges"])
@pytest.mark.parametrize("wrong", [5, -1, 1.0, "2", True, 2**70])
def test_an_unknown_id_is_named_and_changes_nothing(method, wrong):
    backend = loaded(wander(6, 0)[0])
    before = backend.update()
    with pytest.raises(GraphError, match=repr(wrong)):
        getattr(backend, method)([1, wrong])
    assert backend.update() is before


def test_trust_overrules_robust_mode_and_removal_overrules_trust():
    graph, truth = wander(100, 30)
    backend, false = (
        loaded(with_false_closures(graph, truth, 0.03, 0), robust=True),
        len(graph.source),
    )
    assert backend.update().rejected.tolist() == [false]
    backend.trust_edges([false])
    assert false not in backend.update().rejected
    backend.add_edges(**edges_of(graph, np.flatnonzero(~is_odometry(graph))))
    assert false not in backend.update().rejected
    backend.remove_edges([false])
    assert not len(backend.update().rejected)
    with pytest.raises(GraphError, match="has been removed"):
        backend.trust_edges([false])


def one_by_one(method, arguments):
    shared = {name: arguments.pop(name) for name in ("lever_arm", "stddev") if name in arguments}
    count = len(next(iter(arguments.values())))
    return [(method, shared | {k: v[[row]] for k, v in arguments.items()}) for row in range(count)]


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32 - 1), st.integers(4, 25), st.booleans(), st.booleans())
def test_any_order_of_adding_removing_and_updating_ends_at_the_cold_solve(
    seed, size, planar, robust
):
    rng = np.random.default_rng(seed)
    graph, truth = wander(size, size // 2, planar, seed=seed)
    truth = compose(motions(np.array([[40, -9, 0, 0, 0, rng.uniform(-3, 3)]])), truth)
    points = rng.choice(truth[:, :3], 3) + rng.normal(0, 1, (3, 3)) * [1, 1, not planar]
    keys = [rng.choice(size, rng.integers(0, 6)) for _ in range(2)]
    calls = one_by_one("add_edges", edges_of(graph))
    calls += one_by_one("add_fixes", gnss_fixes(truth, keys[0], 0.05, rng, [0.5, -0.2, 1]))
    calls += one_by_one("add_gravity", gravity_readings(truth, keys[1], 0.01, rng))
    calls += one_by_one("add_points", point_sightings(truth, points, 3, 0.05, rng))

    backend, remaining = Backend(planar, robust), {}
    for index in rng.permutation(len(calls)):
        method, arguments = calls[index]
        (new,) = getattr(backend, method)(**arguments)
        remaining[new] = calls[index]
        if rng.random() < 0.15:
            remaining.pop(gone := rng.choice(list(remaining)))
            backend.remove_edges([gone])
        if remaining and rng.random() < 0.05:
            backend.trust_edges([rng.choice(list(remaining))])
        if rng.random() < 0.4:
            assert np.isfinite(backend.update().poses).all()
    solution, fresh = backend.update(), Backend(planar)
    for edge, (method, arguments) in remaining.items():
        if edge not in solution.rejected:
            getattr(fresh, method)(**arguments)
    cold = fresh.update()
    assert robust or not len(solution.rejected)
    assert solution.chi2 == pytest.approx(cold.chi2, rel=1e-3, abs=1e-6)
    assert solution.landmarks.keys() == cold.landmarks.keys()
    # Only what the edges observe has one answer.
    ours, again = poses_by(solution, cold.keys), dq_slam.solve(solution.graph)
    assert len(solution.rejected) or again.chi2 == pytest.approx(cold.chi2, rel=1e-3, abs=1e-6)
    for row, key in enumerate(cold.keys):
        first = list(cold.piece).index(cold.piece[row])
        if np.abs(cold.relative_covariance(cold.keys[first], key)).max() < 1:
            assert shape_gap(ours[[first, row]], cold.poses[[first, row]]) < 0.01
        placed = ((cold.graph.source < 0) & (cold.graph.information[:, 0, 0] > 0)).any()
        if placed and cold.in_map[row] and np.abs(cold.covariance(key)).max() < 1:
            assert np.abs(difference(ours[row], cold.poses[row])).max() < 0.01


@either
def test_writing_into_a_solution_changes_no_later_one(robust):
    graph, truth = wander(40, 12)
    backends = [loaded(with_false_closures(graph, truth, 0.1, 0), robust=robust) for _ in range(2)]
    for backend in backends:
        backend.add_points([3], ["p"], [[1, 2, 3]])
    spoilers = [
        *(
            lambda s, n=n: getattr(s, n).fill(7)
            for n in ("poses", "piece", "rejected", "edge_chi2")
        ),
        *(lambda s: s.in_map.fill(False), lambda s: s.keys.reverse()),
        *(lambda s: s.landmarks["p"].fill(0), lambda s: s.unconstrained.append("3")),
    ]
    for count, spoil in enumerate(spoilers):
        for more in False, True:
            spoil(backends[0].update())
            for backend in backends if more else ():
                backend.add_edges([39 + count], [40 + count], [truth[1]])
            ours, theirs = (backend.update() for backend in backends)
            for name in (
                "poses",
                "piece",
                "rejected",
                "edge_chi2",
                "in_map",
                "keys",
                "unconstrained",
            ):
                assert np.array_equal(getattr(ours, name), getattr(theirs, name)), name
            assert np.array_equal(ours.landmarks["p"], theirs.landmarks["p"])


@either
def test_a_solution_and_a_backend_pickle_after_a_covariance(robust):
    graph, _ = wander(30, 8)
    backend = loaded(graph, robust=robust)
    for solution in backend.update(), dq_slam.solve(graph, robust=robust, progress=lambda *_: None):
        covariance = solution.covariance(9)
        again = pickle.loads(pickle.dumps(solution))
        assert np.array_equal(again.poses, solution.poses)
        assert np.array_equal(again.covariance(9), covariance)
    assert pickle.loads(pickle.dumps(backend)).update().chi2 == backend.update().chi2
