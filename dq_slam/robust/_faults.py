"""The faults that a map has to assume: runs of readings that miss it, and breaks in the odometry.

A sensor's errors repeat, and its faults end. So a run of wrong readings is one fault, which grows
less likely with its length, and only a long run outweighs a break.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.graph import MAP
from dq_slam.robust._measurements import Measurements
from dq_slam.robust._objective import GATE, NEIGHBOURS, ONSET, PERSISTENCE, WINDOW
from dq_slam.solver import CONJUGATE, IDENTITY

BREAK = ONSET + PERSISTENCE  # what one costs


class Faults(NamedTuple):
    """Those of one map. Costs are in readings that miss it."""

    cost: float
    runs: np.ndarray  # (m,) labels that join the readings that miss it for one cause
    stakes: np.ndarray  # what each run costs, with a break that lies beside it


class FaultModel:
    """The readings in their order along the odometry.

    Attributes:
        repeats: (2, K) readings, and the next few that the same sensor took of the same thing.
    """

    def __init__(self, edges: Measurements) -> None:
        self._edges, prior = edges, edges.problem.source == MAP
        self._pose = np.where(prior, edges.problem.target, edges.problem.source)
        self._landmark = np.where(edges.readings & ~prior, edges.problem.target, MAP)
        self._steps = WINDOW * edges.along[self._pose, 0]
        self.repeats = self._successive(self._landmark)

    def changes(self, poses: np.ndarray) -> np.ndarray:
        """(K,) the chi2 of the change in the error from one to the other of `repeats`."""
        problem, axes, (a, b) = self._edges.problem, self._edges.axes, self.repeats
        frames = kernels.multiply(np.vstack([poses, IDENTITY])[problem.source], problem.measured)
        turn = kernels.multiply(frames[b] * CONJUGATE, frames[a]) * np.repeat([1, 0], 4)
        errors = problem.edges.residuals(poses, None)[:, :, None]
        change = errors[b] - kernels.adjoints(turn, problem.planar) @ errors[a]
        pull = problem.information[b[:, None, None], axes[:, None], axes] @ change
        return (change * pull).sum(axis=(1, 2)) / 2

    def faults(self, poses: np.ndarray, limits: np.ndarray) -> Faults:
        """Of a map, given the (m,) chi2 within which each edge fits it."""
        edges, sizes = self._edges, self._edges.problem.edges.chi2(poses) / limits
        misses, prices = 1 - 1 / sizes.clip(1), np.where(edges.readings, ONSET, 0.0)
        changes = self.changes(poses) / limits[self.repeats[1]]
        alike = changes < 1 + sizes[self.repeats].min(axis=0) / GATE
        prices[self.repeats[1, alike]] = 1
        # Two landmarks do not go wrong together, so a run that misses both shows a lost robot.
        others, missed = self._successive(0 * self._landmark), edges.readings & (sizes > 2)
        links = np.c_[self.repeats[:, alike], others[:, np.not_equal(*self._landmark[others])]]
        runs = kernels.label_components(len(sizes), *links[:, missed[links].all(axis=0)])[0]
        beside = self.with_landmarks(self.around(edges.chain & (sizes > GATE)))
        # Odometry that is strained one way is one break, for each length of a fault.
        strained = np.flatnonzero(edges.chain & (sizes > 1))
        strained = strained[np.argsort(self._steps[strained])]
        steps = self._steps[strained]
        errors = edges.problem.edges.residuals(poses, None)[strained]
        errors /= np.sqrt(edges.variances[strained] + (edges.variances[strained] == 0))
        turned = (errors * np.roll(errors, 1, axis=0)).sum(axis=1) < 0
        starts = np.flatnonzero(turned | (np.diff(steps, prepend=-np.inf) > PERSISTENCE / 2))
        counts = 1 + (np.maximum.reduceat(steps, starts) - steps[starts]) // PERSISTENCE
        cost = misses @ prices + BREAK * counts @ np.maximum.reduceat(misses[strained], starts)
        cost += sizes[edges.chain].clip(max=1).sum()  # bending it is not free either
        stakes = np.bincount(runs, misses * prices) + BREAK * np.bincount(
            runs, missed & beside
        ).clip(max=1)
        return Faults(cost, runs, stakes)

    def around(self, chosen: np.ndarray) -> np.ndarray:
        """(m,) the edges within half a fault's length of those in a mask."""
        steps, reach = np.sort(self._steps[chosen]), PERSISTENCE / 2
        return np.less(*np.searchsorted(steps, [self._steps - reach, self._steps + reach]))

    def with_landmarks(self, chosen: np.ndarray) -> np.ndarray:
        """(m,) the edges of a mask, and all sightings of the landmarks that those see."""
        return chosen | np.isin(self._landmark, self._landmark[chosen]) & (self._landmark != MAP)

    def _successive(self, subject: np.ndarray) -> np.ndarray:
        edges, order = self._edges, np.flatnonzero(self._edges.readings)
        sensor = np.array([subject, edges.classes, edges.odometry.component[self._pose]])
        order = order[np.lexsort(np.vstack([self._pose, self._steps, sensor])[:, order])]
        pairs = np.hstack([[order[:-k], order[k:]] for k in range(1, 1 + 2 * NEIGHBOURS)])
        return pairs[:, (sensor[:, pairs[0]] == sensor[:, pairs[1]]).all(axis=0)]
