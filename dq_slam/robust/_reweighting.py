"""The map in which each reading, and each odometry edge, has a heavy-tailed weight of its own."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.robust._faults import BREAK, FaultModel
from dq_slam.robust._measurements import HEIGHT, Measurements
from dq_slam.robust._objective import DEGREES_OF_FREEDOM, FAINT, GATE, PATIENCE, PERSISTENCE, STREAK
from dq_slam.solver import Estimate, Estimator, Loss, StageLog


class Weights(NamedTuple):
    """How a map takes m edges."""

    shares: np.ndarray  # (m,) of their information
    sizes: np.ndarray  # (m,) each one's chi2, over that at which it counts as rejected
    scales: np.ndarray  # for each class of reading, the variance of its errors over the stated one


class Reweighting:
    """Solves edges under a loss, given its (m,) knees for all but the readings."""

    def __init__(self, edges: Measurements, knees: np.ndarray, log: StageLog) -> None:
        self._edges, self._log, problem = edges, log, edges.problem
        zeros = np.zeros((len(knees), problem.axes))
        given = zeros, None, problem.information, False, 1.0, 1 + zeros[:, 0], zeros
        self._axes = kernels.compare_with_offset(*given)[2].clip(1)  # whichever way free ones point
        self._knees = np.where(edges.readings, DEGREES_OF_FREEDOM + self._axes, knees)
        self._knees[edges.trusted] = np.inf

    def search(self) -> np.ndarray:
        """(n, 8) the poses that need the least faults, with no initial guess.

        One start is the odometry, bent ever further towards most of the readings. The other is the
        optimum of all but the wild ones. The odometry then tries giving way to each costly run.
        """
        edges, chi2, model = self._edges, self._edges.problem.edges.chi2, self._model
        poses, last = self._cold(np.where(edges.readings, FAINT, 1), StageLog()), np.inf
        while ((scales := self._scales(chi2(poses))) < last / 2).any():
            poses, last = self._descend(poses, scales, edges.chain), np.minimum(last, scales)
        wild = chi2(poses) / (scales[edges.classes] * GATE * self._axes) * ~edges.trusted
        whole = self._cold(1 / (wild * edges.readings).clip(1), self._log)
        noise = np.minimum(self._white_noise(poses), self._white_noise(whole))
        bent, limits = self._descend(poses, noise, edges.chain), self._knees * noise[edges.classes]
        poses = self._likelier(self._descend(bent, noise), self._descend(whole, noise), noise)
        faults, open_, failures = model.faults(poses, limits), edges.readings.copy(), 0
        while failures < PATIENCE and (stakes := faults.stakes * open_).max() > BREAK / 2:
            open_ &= ~(run := faults.runs == faults.runs[stakes.argmax()])
            loose = model.near(run) & edges.chain & ~edges.trusted
            firm = edges.readings & (run | (chi2(poses) < 2 * limits))
            trial = self._descend(self._descend(poses, noise, firm, loose), noise)
            if self._likelier(poses, trial, noise) is trial:
                poses, faults = trial, model.faults(trial, limits)
            else:
                failures += 1
        return poses

    def finish(self, poses: np.ndarray, name: str | None, reject: bool) -> tuple[Estimate, Weights]:
        """Go on to the optimum of the loss. With `reject`, readings past the gate are left out.

        A class is weighed by its white noise, and judged by all of its error. If no error comes
        near the gate, this is least squares. A break is spread over the edges that might have it.
        """
        edges, readings, last = self._edges, self._edges.readings & ~self._edges.trusted, np.ones(0)
        solver, chi2 = Estimator(edges.problem, edges.anchors, self._log), edges.problem.edges.chi2
        for leave_out in False, False, reject:
            scales = noise = self._scales(errors := chi2(poses))
            if scales.max() > 1:
                noise = np.minimum(self._white_noise(poses), scales)
            gates = GATE * self._axes * scales[edges.classes]
            sizes = errors / np.where(readings, gates, GATE * self._knees) * ~edges.closures
            out, broken = readings & (sizes > 1), edges.chain & (sizes > 1) & readings.any()
            calm = not (name or (~out & (errors > gates / 2)).any())
            wider, gaps = (scales / noise)[edges.classes], edges.gaps(broken)
            knees = np.maximum(self._knees, calm * GATE * self._axes) * wider
            factors = np.where(out & leave_out, FAINT, 1) / noise[edges.classes]
            if not np.array_equal(last, last := np.array([knees, factors, gaps])):
                loss = Loss(name or "tail", knees, factors, gaps)
                poses = (estimate := solver.apply_loss(poses, loss)).poses
        shares = loss.weights(chi2(poses)) / wider
        return estimate, Weights(np.where(edges.closures, 1, shares), sizes, scales)

    def _likelier(self, first: np.ndarray, second: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The poses that need fewer faults. Errors that both maps leave are noise, and no fault."""
        chi2 = self._edges.problem.edges.chi2
        left = np.minimum(self._scales(chi2(first)), self._scales(chi2(second)))
        limits = self._knees * np.maximum(noise, left)[self._edges.classes]
        return min(first, second, key=lambda poses: self._model.faults(poses, limits).cost)

    def _cold(self, factors: np.ndarray, log: StageLog) -> np.ndarray:
        problem = self._edges.problem.scaled(factors)
        return Estimator(problem, self._edges.anchors, log, thorough=False).cold().poses

    def _descend(
        self,
        poses: np.ndarray,
        noise: np.ndarray,
        firm: np.ndarray | bool = False,
        loose: np.ndarray | bool = False,
    ) -> np.ndarray:
        """Go on to the nearest minimum. `firm` edges are Gaussian, and `loose` ones far weaker."""
        factors = np.where(loose, PERSISTENCE**-2, 1 / noise[self._edges.classes])
        solver = Estimator(self._edges.problem, self._edges.anchors, StageLog(), thorough=False)
        loss = Loss("tail", np.where(firm, np.inf, self._knees), factors)
        return solver.apply_loss(poses, loss).poses

    def _white_noise(self, poses: np.ndarray) -> np.ndarray:
        """Each class's scale by how its errors change, which a lost robot does not inflate."""
        return self._scales(self._model.changes(poses), self._model.repeats[1])

    def _scales(self, chi2: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Each class's variance over the stated one, by the lower quartile of some edges' chi2."""
        scales, axes, classes = np.ones(HEIGHT + 1), self._axes[rows], self._edges.classes[rows]
        # That of the chi2 distribution, by Wilson and Hilferty's approximation.
        chi2 = chi2 / (axes * (1 - 2 / (9 * axes) - 0.6745 * np.sqrt(2 / (9 * axes))) ** 3)
        for kind in np.flatnonzero(np.bincount(classes, self._edges.readings[rows])):
            own = np.r_[chi2[classes == kind], np.ones(STREAK)]  # a few readings show nothing
            scales[kind] = np.partition(own, len(own) // 4)[len(own) // 4]
        return np.where(scales > 2, scales, 1)  # less is within the quartile's own error

    @cached_property
    def _model(self) -> FaultModel:
        return FaultModel(self._edges)
