"""The map in which each reading, and each odometry edge, has a heavy-tailed weight of its own."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dq_slam.robust._faults import BREAK, FaultModel
from dq_slam.robust._measurements import HEIGHT, Measurements
from dq_slam.robust._objective import DEGREES_OF_FREEDOM, FAINT, GATE, PATIENCE, PERSISTENCE, STREAK
from dq_slam.solver import Estimate, Estimator, Loss, StageLog


class Tails(NamedTuple):
    """What a map's errors have shown of each class of edge, and so which loss they get."""

    scales: np.ndarray = np.ones(HEIGHT + 1)  # of readings: their errors' variance over the stated
    noise: np.ndarray = np.ones(HEIGHT + 1)  # the same for their white noise
    calm: bool = True  # whether no error comes near the gate
    name: str | None = None  # of the loss, if it is not the usual tail
    heavy: bool = False  # whether the closures have their knee at their noise


class Weights(NamedTuple):
    """How a map takes m edges."""

    shares: np.ndarray  # (m,) of their information
    sizes: np.ndarray  # (m,) each one's chi2, over that at which it counts as rejected
    tails: Tails


class Reweighting:
    """Solves edges under a loss, given its (m,) knees for all but the readings."""

    def __init__(self, edges: Measurements, knees: np.ndarray, log: StageLog) -> None:
        self._edges, self._log, self._axes = edges, log, edges.problem.ranks
        self._knees = np.where(edges.readings, DEGREES_OF_FREEDOM + self._axes, knees)
        self._knees[edges.trusted], self._rejectable = np.inf, edges.readings & ~edges.trusted

    def loosened(self) -> np.ndarray:
        """(n, 8) poses that follow the readings, with all the odometry loose."""
        _, whole, noise = self._starts
        return self._descend(whole, noise, self._edges.chain, self._edges.chain)

    def leaves_only_noise(self) -> bool:
        """Whether the readings can be met to within their white noise, with no break."""
        bent, _, noise = self._starts
        return bool((self._scales(self._edges.problem.edges.chi2(bent)) <= 2 * noise).all())

    def search(self) -> np.ndarray:
        """(n, 8) the poses that need the least faults, with no initial guess.

        From the better start, the odometry tries giving way to each of the costliest runs.
        """
        edges, chi2, model = self._edges, self._edges.problem.edges.chi2, self._model
        bent, whole, noise = self._starts
        bent, limits = self._descend(bent, noise, edges.chain), self._knees * noise[edges.classes]
        poses = self._likelier(self._descend(bent, noise), self._descend(whole, noise), noise)
        for _ in range(PATIENCE + edges.readings.sum() // PERSISTENCE):  # one for each fault
            _, runs, stakes = model.faults(best := poses, limits)
            sizes, costliest = chi2(poses) / limits, np.argsort(-stakes, kind="stable")[:PATIENCE]
            for run in costliest[stakes[costliest] > BREAK / 3]:
                loose = model.around((runs == run) | edges.chain & (sizes > GATE)) & edges.chain
                forced = self._descend(poses, noise, (runs == run) | loose | (sizes < 2), loose)
                best = self._likelier(best, self._descend(forced, noise), noise)
            if best is poses:
                break
            poses = best
        return poses

    def finish(self, poses: np.ndarray, name: str | None, reject: bool) -> tuple[Estimate, Weights]:
        """Go on to the optimum of the loss. With `reject`, readings past the gate are left out.

        A class is weighed by its white noise, and judged by all of its error. If no error comes
        near the gate, this is least squares. A break is spread over the edges that might have it.
        """
        edges, last = self._edges, np.ones(0)
        solver, chi2 = Estimator(edges.problem, edges.anchors, self._log), edges.problem.edges.chi2
        for leave_out in False, False, reject:
            scales = noise = self._scales(errors := chi2(poses))
            if scales.max() > 1:
                noise = np.minimum(self._white_noise(poses), scales)
            tails = Tails(scales, noise, not name and self.is_calm(errors, scales), name)
            loss, sizes, wider = self.loss(errors, tails, np.bool_(leave_out))
            if not np.array_equal(last, last := np.array(loss[1:])):
                poses = (estimate := solver.apply_loss(poses, loss)).poses
        shares = loss.weights(chi2(poses)) / wider
        return estimate, Weights(np.where(edges.closures, 1, shares), sizes, tails)

    def is_calm(self, errors: np.ndarray, scales: np.ndarray) -> bool:
        """Whether no (m,) chi2 is past half of the gate, but those of rejected readings."""
        shares = errors / (GATE * self._axes * scales[self._edges.classes])
        return not ((shares > 0.5) & ~(self._rejectable & (shares > 1))).any()

    def loss(
        self, errors: np.ndarray, tails: Tails, leave_out: np.ndarray | np.bool_
    ) -> tuple[Loss, np.ndarray, np.ndarray]:
        """The loss at (m,) chi2, the `Weights.sizes`, and what each knee is widened by."""
        edges, (scales, noise, calm, name, _) = self._edges, tails
        gates = GATE * np.where(self._rejectable, self._axes * scales[edges.classes], self._knees)
        sizes, wider = errors / gates * ~edges.closures, (scales / noise)[edges.classes]
        out, broken = self._rejectable & (sizes > 1), edges.chain & (sizes > 1)
        gaps = edges.gaps(broken & self._rejectable.any())
        knees = np.maximum(self._knees, calm * GATE * self._axes) * wider
        factors = np.where(out & leave_out, FAINT, 1) / noise[edges.classes]
        return Loss(name or "tail", knees, factors, gaps), sizes, wider

    def _likelier(self, first: np.ndarray, second: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The poses that need fewer faults. Errors that both maps leave are noise, and no fault."""
        chi2 = self._edges.problem.edges.chi2
        left = np.minimum(self._scales(chi2(first)), self._scales(chi2(second)))
        limits = self._knees * np.maximum(noise, left)[self._edges.classes]
        return min(first, second, key=lambda poses: round(self._model.faults(poses, limits).cost))

    @cached_property
    def _starts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The odometry bent towards most readings, the optimum of all but the wild, and noise."""
        edges, chi2 = self._edges, self._edges.problem.edges.chi2
        bent, last = self._cold(np.where(edges.readings, FAINT, 1), StageLog()), np.inf
        while ((scales := self._scales(chi2(bent))) < last / 2).any():
            bent, last = self._descend(bent, scales, edges.chain), np.minimum(last, scales)
        wild = chi2(bent) / (scales[edges.classes] * GATE * self._axes) * ~edges.trusted
        whole = self._cold(1 / (wild * edges.readings).clip(1), self._log)
        return bent, whole, np.minimum(self._white_noise(bent), self._white_noise(whole))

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
        edges = self._edges
        factors = np.where(loose & ~edges.trusted, PERSISTENCE**-2, 1 / noise[edges.classes])
        loss = Loss("tail", np.where(firm, np.inf, self._knees), factors)
        return Estimator(edges.problem, edges.anchors, StageLog()).apply_loss(poses, loss).poses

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
