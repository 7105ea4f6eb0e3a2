"""Look for a lower minimum where long, noisy loops may have been closed the wrong way round."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dq_slam.solver._completion import SIGN_IN_DOUBT, fit_rank_one, fit_translations
from dq_slam.solver._gauge import Gauge
from dq_slam.solver._problem import Problem
from dq_slam.solver._refinement import TRIAL_ITERATIONS, refine
from dq_slam.solver._starts._lifting import Lifting

# Whether to lift the best poses so far or random ones, and the first penalty.
_LIFTS = (True, 1e-3), (False, 1e-3), (True, 1e-2), (False, 1e-4), (False, 1e-2)
_MOST_LIFTS, _MOST_FLIPS = 15, 12
_BUDGET = 300_000  # poses, summed over the tries of each kind
_SAME = 3e-4  # minima within this share of each other count as one
# In chi2 at the data's own scale: what another winding may cost the rotations.
_PLAUSIBLE_COST = 30.0
_LONG_LOOP = 6.0  # times the edges' own errors: an angle that only a long loop gathers
_AGREED = 1.5  # times the optimum: a completion this good left the refinement little to mend
_VAGUE_LOOP = 0.25  # square radians


def winding_in_doubt(
    problem: Problem, poses: np.ndarray, chi2: float, worst_angle: float, completed: float
) -> bool:
    """Whether to search on from a minimum, given its completion's `worst_angle` and chi2."""
    weight = problem.weights[1]
    loops = np.count_nonzero(weight) - problem.size + len(problem.roots)
    # Where a loop has lost a turn, the translations object to what the rotations alone gave. That
    # shows only if the rotations' own cost is small.
    if not loops or (completed < _AGREED * chi2 and _scale(problem, completed) < 1):
        return False
    if worst_angle > SIGN_IN_DOUBT:
        return True
    if worst_angle > SIGN_IN_DOUBT / 2:
        cosines = problem.edges.align_signs(poses, problem.measured.copy(), weight)[1][weight > 0]
        if worst_angle**2 > _LONG_LOOP**2 * 4 * (1 - np.square(cosines).mean()):
            return True
    # Among few loops, each may happen to close although it has lost a whole turn.
    variance = (1 / weight[weight > 0]).sum() * _scale(problem, chi2)
    return bool(variance > _VAGUE_LOOP * loops)


class WindingSearch:
    """Keeps the lowest minimum that any start has led to."""

    def __init__(self, problem: Problem, gauge: Gauge, poses: np.ndarray, chi2: float) -> None:
        self._problem, self._gauge = problem, gauge
        self.poses, self.chi2, self.tries = poses, chi2, 0

    def lift(self) -> None:
        """Try lifted starts, until the first two confirm the minimum or five find no lower one."""
        most, gains = min(_MOST_LIFTS, _BUDGET // self._problem.size), list[float]()
        lifting = Lifting(self._problem) if most else None
        while lifting and len(gains) < most:
            keep, penalty = _LIFTS[len(gains) % len(_LIFTS)]
            gains.append(
                self._try(lifting.relax(self.poses if keep else None, penalty, len(gains)))
            )
            confirmed = len(gains) == 2 and max(map(abs, gains)) < _SAME
            if confirmed or (len(gains) >= 5 and max(gains[-5:]) < _SAME):
                return

    def flip(self) -> None:
        """Send single loops round the other way, by giving one edge of each the other sign."""
        starts = self._flipped()
        for _ in range(min(_MOST_FLIPS, _BUDGET // self._problem.size)):
            poses = next(starts, None)
            if poses is None:
                return
            if self._try(poses) > _SAME:
                starts = self._flipped()

    def _flipped(self) -> Iterator[np.ndarray]:
        """A start for each loop that the rotations leave in doubt, the cheapest first."""
        problem, poses, weight = self._problem, self.poses, self._problem.weights[1]
        entries = problem.measured.copy()
        problem.edges.align_signs(poses, entries)
        fitted = fit_rank_one(problem, poses, entries, weight, 3)
        angle = 2 * np.arccos(problem.edges.align_signs(fitted, entries.copy())[1].clip(max=1))
        share = _shares(problem, weight)
        cost = 4 * np.pi * weight * (np.pi * share - angle)  # of a turn less round that loop
        edges = np.flatnonzero(
            (share > 1e-9) & (cost < _PLAUSIBLE_COST * _scale(problem, self.chi2))
        )
        # The edges of one chain lie on the same loops, and show it by an equal stiffness.
        edges = edges[
            np.unique(np.log(weight * share.clip(1e-9) + 1e-300)[edges].round(4), True)[1]
        ]
        for edge in edges[np.argsort(cost[edges])]:
            entries[edge] *= -1
            yield fit_rank_one(problem, poses, entries, weight, 4)
            entries[edge] *= -1

    def _try(self, poses: np.ndarray) -> float:
        """Descend from the poses' rotations. Returns the share of the chi2 that was gained."""
        problem, before = self._problem, self.chi2
        self.tries += 1
        problem.options.progress("unwinding", self.tries)
        poses = fit_translations(problem, poses, problem.measured)
        poses = self._gauge.place(poses)
        trial = refine(problem, self._gauge, poses, most=TRIAL_ITERATIONS)
        if trial.cost < before:
            self.poses, self.chi2 = trial.poses, trial.cost
        return 1 - trial.cost / max(before, 1e-300)


def _scale(problem: Problem, chi2: float) -> float:
    """The factor by which the noise is over what the covariances state."""
    return chi2 / (problem.axes * max(len(problem.source) - problem.size + 1, 1))


def _shares(problem: Problem, weight: np.ndarray) -> np.ndarray:
    """(m,) the share of its loop's rotation error that each edge takes; zero off any loop."""
    degrees, unit = problem.edges.degrees(weight), np.eye(3)  # the smallest block that inverts
    degrees[problem.roots] = 0.0
    factor = problem.cholesky(3)
    factor.factor(degrees[:, None, None] * unit, -weight[:, None, None] * unit)
    own, cross = (blocks[:, 0, 0] for blocks in factor.invert())
    return (1 - weight * (own[problem.source] + own[problem.target] - 2 * cross)) * (weight > 0)
