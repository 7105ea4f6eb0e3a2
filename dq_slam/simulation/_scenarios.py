"""Simulated runs, each with one of the faults that real front ends and sensors have."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dq_slam.algebra import between, compose
from dq_slam.graph import Graph
from dq_slam.simulation._graphs import motions, revisits
from dq_slam.simulation._run import UTM, Run

_SIZE = 500  # poses, as a `Run` has by default
_ODOMETRY = np.repeat([0.02, 0.003], 3)  # standard deviations, in metres and radians
_CLOSURE, _TAG = np.repeat([0.05, 0.01], 3), np.repeat([0.05, 0.03], 3)
_GNSS = np.repeat([0.5, np.inf], 3)


class Scenario(NamedTuple):
    """A graph with a fault, and the right answer."""

    graph: Graph  # its first n keys are the robot's poses, and any others are tags
    truth: np.ndarray  # (n, 7)
    false: np.ndarray  # (m,) bool


class _Run(Run):
    """A patrol of a grid of corridors."""

    def odometry(self, claim: float = 1) -> np.ndarray:
        """Add it, and return its measurements."""
        index = np.arange(len(self.truth))
        return self.relative(index[:-1], index[1:], _ODOMETRY, claim)

    def closures(self, claim: float = 1) -> None:
        """Add the true ones."""
        self.relative(*revisits(self.truth, 3), _CLOSURE, claim)  # type: ignore[call-arg]

    def look_alikes(self, groups: int, claim: float = 1) -> None:
        """Add runs of false closures between parallel corridors that are 15 to 60 m apart."""
        a, b = np.sort(self.rng.integers(0, len(self.truth) - 12, (2, 400 * groups)), axis=0)
        seen = [between(self.truth[a + ahead], self.truth[b + ahead]) for ahead in (0, 12)]
        apart = np.linalg.norm(seen[0][:, :3], axis=1)
        alike = (np.abs(seen[0] - seen[1]).max(axis=1) < 1e-6) & (np.abs(seen[0][:, 6]) > 0.99)
        for row in np.flatnonzero(alike & (apart >= 15) & (apart <= 60))[:groups]:
            steps = np.arange(0, 13, 2)[: self.rng.integers(3, 8)]
            measured = self.measure(motions(np.zeros((len(steps), 6))), _CLOSURE)
            self.add(a[row] + steps, b[row] + steps, measured, _CLOSURE * np.sqrt(claim), True)

    def scenario(self) -> Scenario:
        """All the edges so far."""
        return Scenario(self.graph(), self.truth, self.false())


def redundant_edges(seed: int, planar: bool) -> Scenario:
    """Each pose is also tied to the two before the last, by exactly the odometry's own numbers."""
    run = _Run(seed, planar)
    steps = chained = run.odometry()
    for span in 2, 3:
        chained, index = compose(chained[:-1], steps[span - 1 :]), np.arange(_SIZE - span)
        run.add(index, index + span, chained.astype(np.float32).astype(float), _ODOMETRY)
    run.closures()
    run.look_alikes(2)
    return run.scenario()


def parking(seed: int, planar: bool) -> Scenario:
    """The robot stands for most of its poses, and matches scans far better than it states."""
    run = _Run(seed, planar, _SIZE // 2)
    driven, stop = run.truth, run.rng.integers(_SIZE // 2)
    index = np.arange(len(driven) + _SIZE)
    moved = np.where(index < stop, index, np.maximum(index - _SIZE, stop))
    run.truth, parked = driven[moved], index[stop : stop + _SIZE]
    driving = np.setdiff1d(index[:-1], parked)
    run.relative(driving, driving + 1, _ODOMETRY)
    run.relative(parked, parked + 1, _ODOMETRY / 30, 30**2)
    run.relative(parked[:-5:2], parked[5::2], _CLOSURE / 30, 30**2)
    older, newer = np.searchsorted(moved, revisits(driven, 3))
    run.relative(older, newer, _CLOSURE)
    return run.scenario()


def wild_gnss(seed: int, planar: bool) -> Scenario:
    """A fifth of the fixes are 10 to 100 m off, and a few are at latitude and longitude zero."""
    run = _Run(seed, planar)
    run.odometry()
    errors = run.offsets(_SIZE, 10, 100) * (run.rng.random((_SIZE, 1)) < 0.2)
    errors[run.rng.choice(_SIZE, 3)] = -UTM
    run.fixes(errors, _GNSS)
    return run.scenario()


def bursting_gnss(seed: int, planar: bool) -> Scenario:
    """A fifth of the fixes come in bursts of 20 that share an offset of 10 to 40 m."""
    run, errors = _Run(seed, planar), np.zeros((_SIZE, 3))
    run.odometry()
    for offset in run.offsets(_SIZE // 100, 10, 40):
        start = run.rng.integers(_SIZE - 20)
        errors[start : start + 20] = offset
    run.fixes(errors, _GNSS)
    return run.scenario()


def flipped_tags(seed: int, planar: bool) -> Scenario:
    """Tags are the only closures. Now and then one is seen flipped, six times from one pose."""
    run = _Run(seed, planar)
    run.odometry()
    corners = np.unique(run.truth[::20, :3].round(), axis=0)
    tags = motions(np.hstack([corners + run.offsets(len(corners), 1, 2), np.zeros_like(corners)]))
    poses, seen = np.nonzero(np.linalg.norm(run.truth[:, None, :3] - tags[:, :3], axis=2) < 4)
    exact = between(run.truth[poses], tags[seen])
    run.add(poses, _SIZE + 100 + seen, run.measure(exact, _TAG), _TAG)
    for row in run.rng.choice(len(poses), 5):
        turn = (
            run.rng.choice([-1, 1])
            * run.rng.uniform(0.6, 2)
            * np.eye(6)[5 if planar else run.rng.integers(3, 6)]
        )
        flipped = run.measure(compose(exact[[row] * 6], motions(turn[None])), _TAG / 3)
        run.add(poses[[row] * 6], _SIZE + 100 + seen[[row] * 6], flipped, _TAG, True)
    return run.scenario()


def look_alike_corridors(seed: int, planar: bool) -> Scenario:
    """Ten groups of false closures, each between two corridors that look the same."""
    run = _Run(seed, planar)
    run.odometry()
    run.closures()
    run.look_alikes(10)
    return run.scenario()


def misstated_covariances(seed: int, planar: bool) -> Scenario:
    """Odometry states 100 times too little, and closures 100 times too much. Some are false."""
    run = _Run(seed, planar)
    run.odometry(1 / 100)
    run.closures(100)
    run.look_alikes(3, 100)
    return run.scenario()


def odometry_slip(seed: int, planar: bool) -> Scenario:
    """One odometry edge, on ground that is driven again, is off by a metre or two and a turn."""
    run = _Run(seed, planar)
    index, older = np.arange(_SIZE - 1), revisits(run.truth, 1)[0]
    slipped = index == run.rng.choice(older[np.isin(older - 6, older) & np.isin(older + 6, older)])
    twists = np.hstack([run.offsets(1, 1, 2), [[0, 0, run.rng.uniform(0.3, 1)]]]) * slipped[:, None]
    exact = compose(between(run.truth[:-1], run.truth[1:]), motions(twists))
    run.add(index, index + 1, run.measure(exact, _ODOMETRY), _ODOMETRY, slipped)
    run.closures()
    return run.scenario()


SCENARIOS: dict[str, Callable[[int, bool], Scenario]] = {
    each.__name__: each
    for each in (
        *(redundant_edges, parking, wild_gnss, bursting_gnss),
        *(flipped_tags, look_alike_corridors, misstated_covariances, odometry_slip),
    )
}
