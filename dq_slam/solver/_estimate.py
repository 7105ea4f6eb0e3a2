"""The least-squares solve of one set of edges: start, completion, refinement."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from dq_slam.solver import _paper
from dq_slam.solver._completion import SIGN_IN_DOUBT, Completion, complete
from dq_slam.solver._gauge import Anchors, Gauge
from dq_slam.solver._losses import Loss
from dq_slam.solver._problem import CONJUGATE, Problem
from dq_slam.solver._refinement import MOST_ITERATIONS, TRIAL_ITERATIONS, refine
from dq_slam.solver._stages import StageLog
from dq_slam.solver._starts._chordal import relax_rotations, relax_with_priors
from dq_slam.solver._starts._winding import WindingSearch, winding_in_doubt

_LOSS_ROUNDS = 3  # the noise scale is fitted again as the outliers lose their pull


class Estimate(NamedTuple):
    """Poses for a problem's edges."""

    poses: np.ndarray  # (n, 8)
    chi2: float
    converged: bool


class Estimator:
    """Solves one problem, and logs the stages. Unless `thorough`, its work is bounded."""

    def __init__(
        self, problem: Problem, anchors: Anchors, log: StageLog, thorough: bool = True
    ) -> None:
        self._thorough = thorough
        self.problem, self.gauge, self._log = problem, Gauge(problem, anchors), log

    def cold(self) -> Estimate:
        """Solve with no initial guess. Where the start may mislead, others are tried too."""
        problem = self.problem
        start = problem.edges.initial_poses(problem.weights[1])
        self._record("start", self.gauge.place(start) if len(problem.priors) else start, 1)
        best, worst_angle = self._descend(start)
        if problem.options.method == "paper":
            return best
        if worst_angle > SIGN_IN_DOUBT:
            relaxed = self.gauge.place(relax_rotations(problem, start))
            self._record("chordal start", relaxed, 1)
            best = self._better(best, self._descend(relaxed)[0])
        if not problem.options.refine:
            return best
        if self._thorough and winding_in_doubt(problem, best.poses, best.chi2, worst_angle):
            best = self._unwind(best)
        if len(problem.priors) > 1:
            relaxed = relax_with_priors(problem, best.poses)
            relaxed[self.gauge.held] = best.poses[self.gauge.held]
            self._record("start from priors", relaxed, 1)
            best = self._better(best, self.refine(relaxed))
        return best

    def warm(self, poses: np.ndarray, settled: np.ndarray) -> Estimate:
        """Solve from poses that were optimal for the edges in the (m,) mask `settled`."""
        best, worst_angle = self._descend(poses, settled)
        if worst_angle > SIGN_IN_DOUBT or (self._thorough and not best.converged):
            return self._better(best, self.cold())
        return best

    def refine(self, poses: np.ndarray) -> Estimate:
        """Run the refinement alone."""
        most = MOST_ITERATIONS if self._thorough else TRIAL_ITERATIONS
        result = refine(self.problem, self.gauge, poses, most=most)
        self._log.add("refinement", result.cost, result.iterations)
        return Estimate(result.poses, result.cost, result.converged)

    def apply_loss(self, estimate: Estimate, name: str) -> Estimate:
        """Go on from a least-squares estimate to the minimum of a Huber or Cauchy loss."""
        poses, chi2, iterations = estimate.poses, self.problem.edges.chi2(estimate.poses), 0
        for _ in range(_LOSS_ROUNDS):
            result = refine(self.problem, self.gauge, poses, Loss.fitted(name, chi2))
            poses, chi2, iterations = result.poses, result.chi2, iterations + result.iterations
        self._log.add(name, chi2.sum(), iterations)
        return Estimate(poses, float(chi2.sum()), result.converged)

    def _unwind(self, best: Estimate) -> Estimate:
        search = WindingSearch(self.problem, self.gauge, best.poses, best.chi2)
        search.lift()
        search.flip()
        self._log.add("unwinding", search.chi2, search.tries)
        return best if search.poses is best.poses else self.refine(search.poses)

    def _descend(
        self, start: np.ndarray, settled: np.ndarray | None = None
    ) -> tuple[Estimate, float]:
        problem = self.problem
        if problem.options.method == "paper":
            completion = _complete_as_printed(problem, start)
        else:
            completion = complete(problem, start, settled)
        poses = self.gauge.place(completion.poses)
        chi2 = self._record("completion", poses, completion.iterations)
        if not problem.options.refine:
            return Estimate(poses, chi2, completion.converged), completion.worst_angle
        if settled is not None and len(problem.priors):
            # The completion knows nothing of priors, so the last optimum may be the better start.
            poses = start if problem.edges.chi2(start).sum() < chi2 else poses
        return self.refine(poses), completion.worst_angle

    def _record(self, name: str, poses: np.ndarray, iterations: int) -> float:
        chi2 = float(self.problem.edges.chi2(poses).sum())
        self._log.add(name, chi2, iterations)
        return chi2

    @staticmethod
    def _better(first: Estimate, second: Estimate) -> Estimate:
        return second if second.chi2 < first.chi2 else first


def _complete_as_printed(problem: Problem, start: np.ndarray) -> Completion:
    """Run the paper's Algorithm 3 on each component."""
    entries, poses = problem.measured.copy(), start.copy()
    problem.edges.align_signs(start, entries)
    edge_component = np.where(problem.source < 0, -1, problem.component[problem.target])
    iterations, converged, progress = 0, True, partial(problem.options.progress, "completion")
    for component in np.unique(edge_component[edge_component >= 0]):
        members, chosen = (
            np.flatnonzero(problem.component == component),
            edge_component == component,
        )
        source, target = np.searchsorted(members, [problem.source[chosen], problem.target[chosen]])
        known = len(members), source, target, entries[chosen]
        result = _paper.complete(*known, start[members] * CONJUGATE, progress=progress)
        poses[members] = result.vector * CONJUGATE
        iterations, converged = max(iterations, result.iterations), converged and result.converged
    return Completion(poses, iterations, 0.0, converged)
