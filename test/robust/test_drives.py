"""Readings against odometry: each gives way when it should, online too, and the user is told."""

from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from solver_cases import poses_by

import dq_slam
from dq_slam.graph import EdgeClass, EdgeState, edge_classes, is_odometry, with_state
from dq_slam.simulation import DRIVES, SCENARIOS, SPATIAL, error_to_truth, stream, take, wander


def streamed(graph, poses_each, **options):
    backend = dq_slam.Backend(graph.planar, robust=True, **options)
    return deque(stream(graph, backend, poses_each), maxlen=1)[0][1]


def moved(graph, rows, shift):
    measured = graph.measured.copy()
    measured[rows, :2] += shift
    return replace(graph, measured=measured)


def sound_drive():
    """300 poses under GNSS, the truth, and the ids of the fixes."""
    graph, truth, *_ = DRIVES["wrong_scale"](0, True)
    graph.measured[is_odometry(graph), :3] /= 0.9
    return graph, truth, np.flatnonzero(graph.source < 0)


@pytest.mark.parametrize("online", [False, True], ids=["batch", "streamed"])
@pytest.mark.parametrize("name", DRIVES)
def test_each_kind_of_drive(name, online):
    graph, truth, axes, metres = DRIVES[name](100 + online, online and name not in SPATIAL)
    solution = streamed(graph, 30) if online else dq_slam.solve(graph, robust=True)
    assert error_to_truth(solution, truth, axes) < metres
    assert not solution.piece.any()


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(["many_false_matches", "stall", "carried", "bursting_gnss", "odometry_slip"]),
    st.integers(0, 1000),
    st.lists(st.integers(12, 150), min_size=2, max_size=2, unique=True),
)
def test_the_map_does_not_depend_on_how_often_it_is_updated(name, seed, intervals):
    graph = (DRIVES | SCENARIOS)[name](seed, True).graph
    whole = dq_slam.solve(graph, robust=True).poses
    for interval in intervals:
        gaps = poses_by(streamed(graph, interval), graph.keys)[:, :3] - whole[:, :3]
        assert np.sqrt(np.square(gaps).sum(axis=1).mean()) < 0.05


def test_a_late_closure_that_agrees_with_rejected_ones_is_rejected_with_them():
    assert len(streamed(DRIVES["like_floors"](2, False).graph, 10).rejected) == 30


def test_a_wrong_height_leaves_the_rest_of_its_fix_in():
    graph, truth, *_ = DRIVES["altitude_jump"](0, False)
    fixes = np.flatnonzero(graph.source < 0)
    graph.measured[fixes, 2] = truth[:, 2] + 47 * (np.arange(180) >= 170)
    solution = dq_slam.solve(graph, robust=True)
    assert not len(solution.rejected) and error_to_truth(solution, truth) < 0.5
    assert ["newest heights" in warning for warning in solution.warnings] == [True]


def test_honest_gravity_on_a_slope_is_all_kept():
    solution = dq_slam.solve(DRIVES["gravity_on_hills"](0, False).graph, robust=True)
    assert not len(solution.rejected) and solution._findings.noise_scales["gravity"] == 1


@pytest.mark.parametrize("claim", [1, 1 / 300, 30])
def test_a_sensors_scale_may_grow_and_never_shrinks(claim):
    graph, truth, fixes = sound_drive()
    graph.information[fixes] *= claim
    solution = dq_slam.solve(graph, robust=True)
    assert solution._findings.noise_scales["fix"] == pytest.approx(max(claim, 1), rel=0.3)
    assert not len(solution.rejected) and bool(solution.warnings) == (claim > 1)
    assert claim < 1 or error_to_truth(solution, truth) < 0.25


def test_overruled_odometry_is_named_and_stays_with_little_weight():
    graph, _, fixes = sound_drive()
    solution = dq_slam.solve(moved(graph, [150], [30, 0]), robust=True)
    assert solution.rejected.tolist() == [150] and "odometry is overruled" in solution.warnings[0]
    variances = [solution.relative_covariance(k, k + 1)[0, 0] for k in (150, 100)]
    assert variances[0] > 10 * variances[1]
    trusted = with_state(
        moved(graph, [150], [30, 0]), np.delete(np.arange(599), fixes), EdgeState.TRUSTED
    )
    assert set(dq_slam.solve(trusted, robust=True).rejected) <= set(fixes)


@pytest.mark.parametrize("share", [0.7, 1.2])
def test_a_wrong_scale_is_corrected_and_named(share):
    graph, truth, _ = sound_drive()
    graph.measured[is_odometry(graph), :3] *= share
    solution = dq_slam.solve(graph, robust=True)
    assert error_to_truth(solution, truth) < 0.25 and not len(solution.rejected)
    assert f"measures {share:.0%} of the way" in solution.warnings[0]


def test_a_stall_among_wild_fixes():
    graph, truth, *_ = DRIVES["stall"](1, True)
    rng, wild = np.random.default_rng(0), np.flatnonzero(graph.source < 0)[::6]
    solution = dq_slam.solve(moved(graph, wild, rng.normal(0, 50, (50, 2))), robust=True)
    assert error_to_truth(solution, truth) < 0.7


def test_in_a_fleet_only_the_robot_that_stalls_gives_way():
    backend, drives = dq_slam.Backend(True, True), [sound_drive(), DRIVES["stall"](0, True)]
    for name, (graph, *_) in zip(["a/", "b/"], drives, strict=True):
        keys = np.array([*(name + key for key in graph.keys), "map"])
        ends = keys[graph.source], keys[graph.target]
        backend.add_edges(*ends, graph.measured, information=graph.information)
        solution = backend.update()
    assert solution.rejected.min() >= 599
    found = poses_by(solution, [f"b/{k}" for k in range(300)])
    assert np.linalg.norm((found - drives[1].truth)[:, :2], axis=1).mean() < 0.5


def test_a_carried_robot_is_found_again_under_max_poses():
    graph, truth, *_ = DRIVES["carried"](0, True)
    solution = streamed(graph, 10, max_poses=150)
    assert len(solution._reduced.kept) < 250 and not solution.piece.any()
    assert np.linalg.norm(poses_by(solution, ["369"])[0, :2] - truth[-1, :2]) < 0.5


def test_a_backend_logs_a_warning_when_it_begins_and_again_after_it_has_ended(caplog):
    graph, _, fixes = sound_drive()
    graph = moved(graph, np.r_[fixes[100:120], fixes[200:220]], [25, 0])
    updates = stream(graph, dq_slam.Backend(True, robust=True), 5)
    warned = [any("newest fixes" in each for each in solution.warnings) for _, solution in updates]
    assert np.flatnonzero(warned).tolist() == [20, 21, 22, 23, 40, 41, 42, 43]
    assert len(caplog.messages) == caplog.text.count("keeps rejecting the newest fixes") == 2


@pytest.mark.parametrize("name", ["sound", "stall"])
def test_a_chi2_far_past_the_covariances_is_warned_of_in_a_plain_solve(caplog, name):
    graph = wander(200, 60)[0] if name == "sound" else DRIVES[name](0, False).graph
    solution, backend = dq_slam.solve(graph), dq_slam.Backend()
    assert list(solution.warnings) == caplog.messages
    assert ["covariances allow" in each for each in solution.warnings] == [True] * (name != "sound")
    assert deque(stream(graph, backend, 100), maxlen=1)[0][1].warnings == solution.warnings


@pytest.mark.parametrize("planar", [True, False])
def test_closures_three_metres_wrong_are_found_under_identity_information(planar):
    graph, _ = wander(300, 60, planar, (0.02, 0.002))
    false = np.flatnonzero(~is_odometry(graph))[[7, 30, 50]]
    identity = np.tile(np.diag([1.0, 1, 0, 0, 0, 1] if planar else [1.0] * 6), (359, 1, 1))
    graph = replace(moved(graph, false, [3, 0]), information=identity)
    assert dq_slam.solve(graph, robust=True).rejected.tolist() == false.tolist()


def test_a_few_false_matches_never_cut_sound_odometry():
    graph = DRIVES["few_false_matches"](0, True).graph
    classes = edge_classes(graph)[dq_slam.solve(graph, robust=True).rejected]
    assert classes.tolist() == [EdgeClass.CLOSURE] * 6


def test_cauchys_loss_alone_is_not_bent_by_many_false_closures():
    graph, truth, *_ = DRIVES["many_false_matches"](3, True)
    robust = dq_slam.solve(graph, robust=True)
    clean = dq_slam.solve(take(graph, np.delete(np.arange(len(graph.source)), robust.rejected)))
    soft = dq_slam.solve(graph, loss="cauchy")
    assert len(robust.rejected) > 20 and not len(soft.rejected)
    assert error_to_truth(soft, truth) < error_to_truth(clean, truth) + 0.2
