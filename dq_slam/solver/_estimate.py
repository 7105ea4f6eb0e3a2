"""The least-squares solve of one set of edges: start, completion, refinement."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from dq_slam.solver import _paper
from dq_slam.solver._completion import SIGN_IN_DOUBT, Completion, complete
from dq_slam.solver._gauge import Anchors, Gauge
from dq_slam.solver._losses import SQUARED, Loss
from dq_slam.solver._problem import CONJUGATE, Problem
from dq_slam.solver._refinement import (
    MOST_ITERATIONS,
    TRIAL_ITERATIONS,
    Refinement,
    refine,
    rounding_cost,
)
from dq_slam.solver._stages import StageLog
from dq_slam.solver._starts._chordal import relax_poses, relax_rotations
from dq_slam.solver._starts._winding import WindingSearch, winding_in_doubt

_SAME_COST = 1e-6  # a relative change that is rounding


class Estimate(NamedTuple):
    """Poses for a problem's edges."""

    poses: np.ndarray  # (n, 8)
    chi2: float
    converged: bool


class Estimator:
    """Solves one problem, and logs the stages. Unless `thorough`, its work is bounded.

    Attributes:
        cut_short: Whether it has left out work that a thorough one would have done.
    """

    def __init__(
        self, problem: Problem, anchors: Anchors, log: StageLog, thorough: bool = True
    ) -> None:
        self._thorough, self.cut_short = thorough, False
        self.problem, self.gauge, self._log = problem, Gauge(problem, anchors), log

    def cold(self) -> Estimate:
        """Solve with no initial guess. Where the start may mislead, others are tried too."""
        problem = self.problem
        start = problem.initial_poses()
        self._record("start", self.gauge.place(start) if len(problem.priors) else start, 1)
        best, worst_angle = self._descend(start)
        completed = next(each.chi2 for each in self._log.stages[::-1] if each.name == "completion")
        if problem.options.method == "paper":
            return best
        if worst_angle > SIGN_IN_DOUBT:
            relaxed = self.gauge.place(relax_rotations(problem, start))
            self._record("chordal start", relaxed, 1)
            best = self._better(best, self._descend(relaxed)[0])
        if not problem.options.refine:
            return best
        if winding_in_doubt(problem, best.poses, best.chi2, worst_angle, completed):
            self.cut_short |= not self._thorough
            best = self._unwind(best) if self._thorough else best
        if self._positions_turn_poses():
            relaxed = relax_poses(problem, best.poses, self.gauge.held)
            self._record("start from priors" if len(problem.priors) else "linear start", relaxed, 1)
            best = self._better(best, self.refine(relaxed))
        return best

    def warm(self, poses: np.ndarray, settled: np.ndarray) -> Estimate:
        """Solve from poses that were optimal for the edges in the (m,) mask `settled`."""
        best, worst_angle = self._descend(poses, settled)
        unfinished = self._thorough and not best.converged
        if worst_angle > SIGN_IN_DOUBT or unfinished or self._joins_by_position(settled):
            return self._better(best, self.cold())
        return best

    def refine(self, poses: np.ndarray) -> Estimate:
        """Run the refinement alone."""
        result = self._minimise(poses, SQUARED)
        self._log.add("refinement", result.cost, result.iterations)
        return Estimate(result.poses, float(result.chi2.sum()), result.converged)

    def apply_loss(self, poses: np.ndarray, loss: Loss) -> Estimate:
        """Go on from poses to the nearest minimum of a loss."""
        result = self._minimise(poses, loss)
        self._log.add(str(loss.name), result.chi2.sum(), result.iterations)
        return Estimate(result.poses, float(result.chi2.sum()), result.converged)

    def _minimise(self, poses: np.ndarray, loss: Loss) -> Refinement:
        """Descend to the nearest minimum, and along what nothing observes go back home."""
        problem, most = self.problem, MOST_ITERATIONS if self._thorough else TRIAL_ITERATIONS
        result = refine(problem, self.gauge, poses, loss, most)
        self.cut_short |= not (self._thorough or result.converged)
        poses = self.gauge.recentre(result.poses)
        if poses is result.poses:
            return result
        chi2 = problem.edges.chi2(poses)
        if loss.cost(chi2) <= (1 + _SAME_COST) * result.cost + rounding_cost(problem, poses):
            return result._replace(poses=poses, chi2=chi2, cost=loss.cost(chi2))
        # Some sets of priors, such as two heights, leave a motion free to first order only.
        again = refine(problem, self.gauge, poses, loss, most)
        return again._replace(iterations=result.iterations + again.iterations)

    def _positions_turn_poses(self) -> bool:
        """Whether positions alone, which the completion ignores, say how poses are turned."""
        problem = self.problem
        on_a_cycle = problem.weights[1, problem.position_only] == 0
        on_a_cycle |= len(self.gauge.held) > len(problem.roots)  # through the fixed poses
        return bool(np.count_nonzero(problem.precisions[0, problem.priors]) > 1 or on_a_cycle.any())

    def _joins_by_position(self, settled: np.ndarray) -> bool:
        """Whether a new edge may turn two parts against each other that no rotation joins."""
        problem = self.problem
        new = problem.position_only[~settled[problem.position_only]]
        if not (problem.weights[1, new] == 0).any():
            return False
        part = problem.select(problem.precisions[1] > 0).component
        sighted = np.isin(problem.target[problem.position_only], problem.target[new])
        edges = problem.position_only[sighted]
        to_poses = edges[np.bincount(part)[part[problem.target[edges]]] > 1]
        return len(set(part[np.r_[problem.source[edges], problem.target[to_poses]]])) > 1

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
    edge_component = np.where(problem.weights[1] == 0, -1, problem.component[problem.target])
    iterations, converged, progress = 0, True, partial(problem.options.progress, "completion")
    for component in np.unique(edge_component[edge_component >= 0]):
        members = np.flatnonzero(problem.component == component)
        chosen = edge_component == component
        source, target = np.searchsorted(members, [problem.source[chosen], problem.target[chosen]])
        known = len(members), source, target, entries[chosen]
        result = _paper.complete(*known, start[members] * CONJUGATE, progress=progress)
        poses[members] = result.vector * CONJUGATE
        iterations, converged = max(iterations, result.iterations), converged and result.converged
    return Completion(poses, iterations, 0.0, converged)
