"""Fixes with stamps: the same map, and a covariance that allows for their correlated errors."""

import numpy as np
import pytest
from solver_cases import edges_of

from dq_slam import Backend, GraphError
from dq_slam.algebra import between
from dq_slam.simulation import measure, patrol_graph, wander


def drive(truth, planar, rng, seconds, errors, **options):
    backend, index = Backend(planar, **options), np.arange(len(truth))
    backend.add_edges(**edges_of(measure(truth, index[:-1], index[1:], (0.02, 0.002), planar, rng)))
    covariances = np.tile(np.diag([4.0, 1, 9]), (len(truth), 1, 1))
    backend.add_fixes(index, truth[:, :3] + errors, covariances, stamps=seconds)
    return backend.update()


@pytest.mark.parametrize("planar", [True, False])
def test_the_covariance_is_honest_under_gauss_markov_errors(planar):
    rng, truth, found = (
        np.random.default_rng(0),
        wander(60, 0, planar)[1] * np.r_[[9] * 3, 1, 1, 1, 1],
        [],
    )
    seconds = np.cumsum(rng.uniform(0.5, 4, 60))
    root = np.linalg.cholesky(np.exp(-abs(seconds[:, None] - seconds) / 60))
    for _ in range(60):
        errors = root @ rng.normal(size=(60, 3)) * [2, 1, 3]
        solution = drive(truth, planar, rng, seconds, errors)
        error = between(solution.poses[40], truth[40])[:2]
        step = between(between(*solution.poses[[10, 40]]), between(*truth[[10, 40]]))[:2]
        covariances = solution.covariance(40), solution.relative_covariance(10, 40)
        found.append(
            [
                e @ np.linalg.solve(c[:2, :2], e) / 2
                for e, c in zip((error, step), covariances, strict=True)
            ]
        )
    np.testing.assert_allclose(np.mean(found, axis=0), 1, atol=0.35)


def test_fixes_with_no_stamps_or_hours_apart_are_independent():
    truth = wander(30, 0, True)[1]
    plain, apart, close = (
        drive(truth, True, np.random.default_rng(0), seconds, 0)
        for seconds in (None, 3600.0 * np.arange(30), np.arange(30.0))
    )
    np.testing.assert_allclose(apart.covariance(9), plain.covariance(9), atol=1e-12)
    assert close.covariance(9)[0, 0] > 5 * plain.covariance(9)[0, 0]
    assert np.array_equal(close.poses, plain.poses)


def test_each_robot_has_its_own_receiver():
    backend = Backend(planar=True)
    for robot in "ab":
        keys = [f"{robot}/{number}" for number in range(4)]
        backend.add_edges(keys[:-1], keys[1:], [[0, 0, 0]] * 3, [1e-8 * np.eye(3)] * 3)
        backend.add_edges(["map"], keys[:1], [[0, 0, 0]], information=[np.diag([0, 0, 1e8])])
        backend.add_fixes(keys, np.zeros((4, 3)), [np.eye(3)] * 4, stamps=np.zeros(4))
    solution = backend.update()
    assert solution.covariance("a/1")[0, 0] == pytest.approx(1, rel=1e-3)  # four count as one
    assert solution.relative_covariance("a/1", "b/1")[0, 0] == pytest.approx(2, rel=1e-3)


def test_retired_poses_keep_their_fixes_stamps():
    truth, seconds = patrol_graph(300, 1, True)[1], np.arange(300.0)
    whole, bounded = (
        drive(truth, True, np.random.default_rng(0), seconds, 0, robust=True, max_poses=most)
        for most in (None, 120)
    )
    assert len(bounded._reduced.kept) <= 120
    for key in 150, 299:
        assert bounded.covariance(key)[0, 0] == pytest.approx(whole.covariance(key)[0, 0], rel=0.3)


@pytest.mark.parametrize(
    ("stamps", "cause"),
    [([0, np.nan], "fix 1 .*in the stamp"), ([0], r"stamps: expected shape \(2,\)")],
)
def test_bad_stamps_are_named_and_nothing_is_taken(stamps, cause):
    backend = Backend()
    with pytest.raises(GraphError, match=cause):
        backend.add_fixes([0, 1], np.zeros((2, 3)), stamps=stamps)
    assert not backend.update().keys
