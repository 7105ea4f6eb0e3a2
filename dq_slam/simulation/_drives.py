"""Simulated drives on which the odometry, or a sensor that contradicts it, goes wrong for good."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from dq_slam.algebra import between, compose
from dq_slam.graph import MAP, Graph, check_gravity
from dq_slam.simulation._graphs import motions, revisits
from dq_slam.simulation._run import Run

_LIDAR, _WHEELS = np.repeat([0.03, 0.003], 3), np.repeat([0.02, 0.01], 3)  # metres and radians
_GNSS, _MATCH = np.r_[0.5, 0.5, 1, [np.inf] * 3], np.repeat([0.05, 0.01], 3)
_LAP = 45  # poses


class Drive(NamedTuple):
    """A graph with a fault, and how near to the truth its map has to be."""

    graph: Graph  # its first n keys are the robot's poses, and any others are tags
    truth: np.ndarray  # (n, 7)
    axes: str  # that are scored
    metres: float  # the most RMS error on them


def _road(seed: int, planar: bool, size: int, step: float = 2.0, slope: float = 0.0) -> Run:
    """A winding road, over hills of the given slope unless it is planar."""
    run, index = Run(seed, planar), np.arange(size)
    phases = run.rng.uniform(0, 2 * np.pi, 2)
    yaw = np.cumsum(0.02 + 0.04 * np.sin(index / 15 + phases[0]))
    pitch = slope * (not planar) * np.sin(index / 20 + phases[1])
    turns = Rotation.from_euler("ZY", np.column_stack([yaw, pitch]))
    run.truth = np.hstack([np.cumsum(turns.apply([step, 0, 0]), axis=0), turns.as_quat()])
    run.truth[:, :3] -= run.truth[0, :3]
    return run


def _laps(seed: int, planar: bool, turned: np.ndarray, heights: np.ndarray | float = 0.0) -> Run:
    """A circle of 10 m radius, given the laps that the robot has made at each pose."""
    run, angle, twists = Run(seed, planar), 2 * np.pi * turned, np.zeros((len(turned), 6))
    twists[:, 0], twists[:, 1] = 10 * np.sin(angle), 10 - 10 * np.cos(angle)
    twists[:, 2], twists[:, 5] = heights, angle
    run.truth = motions(twists)
    return run


def _odometry(run: Run, stddev: np.ndarray, seen: np.ndarray | float = 1.0) -> None:
    """Add odometry that sees the given share of each step's (n - 1, 6) twist."""
    steps, index = between(run.truth[:-1], run.truth[1:]), np.arange(len(run.truth) - 1)
    twists = np.hstack([steps[:, :3], Rotation.from_quat(steps[:, 3:]).as_rotvec()])
    run.add(index, index + 1, run.measure(motions(twists * seen), stddev), stddev)


def few_spikes(seed: int, planar: bool) -> Drive:
    """A drive of 80 m, on which one fix in ten is 5 to 60 m off."""
    run = _road(seed, planar, 40)
    _odometry(run, np.repeat([0.05, 0.01], 3))
    run.fixes(run.offsets(40, 5, 60) * (run.rng.random((40, 1)) < 0.1), _GNSS)
    return Drive(run.graph(), run.truth, "xy", 0.6)


def stall(seed: int, planar: bool) -> Drive:
    """For 15 keyframes under GNSS, the odometry sees half of the motion."""
    run, seen = _road(seed, planar, 300), np.ones((299, 6))
    start = run.rng.integers(50, 230)
    seen[start : start + 15, :3] = 0.5
    _odometry(run, _LIDAR, seen)
    run.fixes(np.zeros((300, 3)), _GNSS)
    return Drive(run.graph(), run.truth, "xy", 0.7)


def wrong_scale(seed: int, planar: bool) -> Drive:
    """Under GNSS, the odometry is 10% short throughout."""
    run = _road(seed, planar, 300)
    _odometry(run, _LIDAR, np.repeat([0.9, 1], 3))
    run.fixes(np.zeros((300, 3)), _GNSS)
    return Drive(run.graph(), run.truth, "xy", 1.35)


def altitude_jump(seed: int, planar: bool) -> Drive:
    """The fixes' altitude goes wrong by 47 m, and stays so."""
    run, errors = _road(seed, planar, 180, 4.0, 0.05), np.zeros((180, 3))
    _odometry(run, np.repeat([0.04, 0.005], 3))
    errors[run.rng.integers(40, 160) :, 2] = 47
    run.fixes(errors, _GNSS)
    return Drive(run.graph(), run.truth, "xy", 0.5)


def gravity_on_hills(seed: int, planar: bool) -> Drive:
    """There is no fault: only slopes of 10%, and honest readings of the vertical."""
    run, index = _road(seed, planar, 150, 4.0, 0.1), np.arange(150)
    _odometry(run, np.repeat([0.03, 0.005], 3))
    up = Rotation.from_quat(run.truth[:, 3:]).inv().apply([0, 0, 1])
    edges = check_gravity(index, up + run.rng.normal(0, 0.02, up.shape), 0.02, False, None)
    run.add_stated(np.full_like(index, MAP), index, edges.measured, edges.information)
    return Drive(run.graph(), run.truth, "z", 2.0)


def carried(seed: int, planar: bool) -> Drive:
    """On its second lap past 12 tags the robot is carried 15 m, which its wheels do not see."""
    index, lifted = np.arange(370), 130 + seed * 37 % 100
    run = _laps(seed, planar, index / 120 + 0.27 * (index > lifted))
    _odometry(run, _WHEELS, (index[:-1] != lifted)[:, None] * 1.0)
    tags = compose(run.truth[:120:10], motions(np.array([[0, 1.0, 0, 0, 0, 0]])))
    poses, seen = np.nonzero(np.linalg.norm(run.truth[:, None, :3] - tags[:, :3], axis=2) < 1.8)
    exact, stddev = between(run.truth[poses], tags[seen]), np.full(6, 0.05)
    run.add(poses, 1000 + 10 * seen, run.measure(exact, stddev), stddev)
    return Drive(run.graph(), run.truth, "xy", 1.5)


def lift(seed: int, planar: bool) -> Drive:
    """A lift rises 7 m between two laps. The odometry sees nothing of it, and a barometer does."""
    index, stddev = np.arange(122), np.r_[np.inf, np.inf, 0.2, [np.inf] * 3]
    run = _laps(seed, planar, (index - (index > 60)) / 60, 7.0 * (index > 60))
    _odometry(run, np.repeat([0.02, 0.003], 3), np.array([1.0, 1, 0, 1, 1, 1]))
    run.relative(np.array([0, 61]), np.array([60, 121]), _MATCH)
    heights = run.measure(motions(np.pad(run.truth[::2, 2:3], ((0, 0), (2, 3)))), stddev)
    run.add(np.full(61, MAP), index[::2], heights, stddev)
    return Drive(run.graph(), run.truth, "z", 1.0)


def like_floors(seed: int, planar: bool) -> Drive:
    """Ramps join three floors that look the same. 30 closures each take one for the next."""
    turned = np.arange(5 * _LAP) / _LAP
    run = _laps(seed, planar, turned, 3.5 * (turned // 2 + (turned % 2 - 1).clip(0)))
    _odometry(run, np.repeat([0.02, 0.003], 3))
    true, alike = np.add.outer([0, 2 * _LAP], np.arange(4) * 3), np.arange(0, _LAP, 3)
    run.relative(true.ravel(), true.ravel() + _LAP, _MATCH)
    alike = np.r_[alike, alike + 2 * _LAP]
    run.add(alike, alike + 2 * _LAP, run.measure(motions(np.zeros((30, 6))), _MATCH), _MATCH)
    return Drive(run.graph(), run.truth, "xyz", 1.0)


def many_false_matches(seed: int, planar: bool) -> Drive:
    """A scan matcher sends every plausible closure. Half are in runs that slid along a corridor."""
    run = Run(seed, planar, 400)
    _odometry(run, np.repeat([0.01, 0.001], 3))
    older, newer = revisits(run.truth, 2)
    slid = run.rng.uniform(4, 15, 40) * (run.rng.random(40) < 0.5)
    twists = np.pad(slid[newer // 10, None], ((0, 0), (0, 5)))
    exact = compose(between(run.truth[older], run.truth[newer]), motions(twists))
    run.add(older, newer, run.measure(exact, _MATCH / 3), _MATCH / 3)
    return Drive(run.graph(), run.truth, "xy", 1.0)


def few_false_matches(seed: int, planar: bool) -> Drive:
    """Among a scan matcher's closures, three pairs agree on an error of under a metre."""
    run = Run(seed, planar, 400)
    _odometry(run, np.repeat([0.01, 0.001], 3))
    older, newer = revisits(run.truth, 2)
    twists, rows = np.zeros((len(older), 6)), run.rng.choice(len(older) - 1, 3)
    twists[rows, :3] = twists[rows + 1, :3] = run.offsets(3, 0.3, 0.9)
    exact = compose(between(run.truth[older], run.truth[newer]), motions(twists))
    run.add(older, newer, run.measure(exact, _MATCH / 3), _MATCH / 3)
    return Drive(run.graph(), run.truth, "xy", 1.0)


DRIVES: dict[str, Callable[[int, bool], Drive]] = {
    each.__name__: each
    for each in (
        *(few_spikes, stall, wrong_scale, altitude_jump, gravity_on_hills, carried, lift),
        *(like_floors, many_false_matches, few_false_matches),
    )
}
SPATIAL = {"altitude_jump", "gravity_on_hills", "lift", "like_floors"}  # which have no planar form
