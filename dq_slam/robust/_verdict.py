"""One answer to which edges are true, and the map that follows from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dq_slam import kernels
from dq_slam.robust._evidence import Evidence
from dq_slam.robust._noise import Noise
from dq_slam.solver import Anchors, Estimate, Estimator, Problem, StageLog

_SMALL_CHANGE = 0.05  # of the edges: adding more is solved from cold


@dataclass(frozen=True, eq=False)
class Case:
    """The m edges to be judged."""

    problem: Problem
    odometry: np.ndarray  # (m,) bool
    anchors: Anchors
    trusted: np.ndarray  # (m,) bool

    @cached_property
    def prior(self) -> np.ndarray:
        """(m,) bool."""
        return self.problem.source < 0

    @cached_property
    def closure(self) -> np.ndarray:
        """(m,) bool."""
        return ~(self.odometry | self.prior)

    def estimator(
        self, kept: np.ndarray, log: StageLog | None = None, thorough: bool = False
    ) -> Estimator:
        """What solves the edges of an (m,) mask."""
        return Estimator(self.problem.select(kept), self.anchors, log or StageLog(), thorough)

    def spanning(self, order: np.ndarray) -> np.ndarray:
        """(m,) the edges that join two components when those in `order` are taken one by one.

        Priors join components too, through the map frame.
        """
        problem, joins = self.problem, np.zeros(len(self.odometry), dtype=bool)
        ends = problem.source[order] + 1, problem.target[order] + 1
        joins[order] = kernels.label_components(problem.size + 1, *ends)[1]
        return joins

    def solve(self, kept: np.ndarray, noise: Noise) -> Verdict:
        """Solve the edges of an (m,) mask from cold."""
        estimator = self.estimator(kept)
        return Verdict(self, kept, estimator, estimator.cold(), noise)


@dataclass(frozen=True, eq=False)
class Verdict:
    """The kept edges, which leave no more poses adrift than all the edges do, and their optimum."""

    case: Case
    kept: np.ndarray  # (m,) bool
    estimator: Estimator
    estimate: Estimate
    noise: Noise  # of the closures

    @cached_property
    def evidence(self) -> Evidence:
        """What the map says of any edge."""
        return Evidence(self.estimator, self.estimate.poses)

    def with_noise(self, noise: Noise) -> Verdict:
        """The same map and evidence, under another estimate of the noise."""
        changed = replace(self, noise=noise)
        vars(changed)["evidence"] = self.evidence
        return changed

    def finished(self, log: StageLog) -> Verdict:
        """The same edges solved thoroughly, as a graph with only those would be."""
        estimator = self.case.estimator(self.kept, log, thorough=True)
        estimate, options = estimator.cold(), self.case.problem.options
        if (
            options.method == "sparse"
            and options.refine
            and estimate.chi2 > 1.001 * self.estimate.chi2
        ):
            estimate = estimator.refine(self.estimate.poses)
        return replace(self, estimator=estimator, estimate=estimate)

    def adding(self, edges: np.ndarray, log: StageLog | None = None) -> Verdict:
        """Keep more edges, given by index, and solve."""
        kept = self.kept.copy()
        kept[edges] = True
        if log is None and len(edges) > _SMALL_CHANGE * len(kept):
            return self.case.solve(kept, self.noise)
        estimator = self.case.estimator(kept, log)
        estimate = estimator.warm(self.estimate.poses, self.kept[kept])
        return Verdict(self.case, kept, estimator, estimate, self.noise)

    def swapping(self, out: np.ndarray | list[int], into: np.ndarray | list[int]) -> Verdict:
        """Drop edges, keep others, and solve. Those needed for connectivity stay."""
        kept = self.kept.copy()
        kept[out], kept[into] = False, True
        kept |= self.case.trusted
        kept |= self.case.spanning(np.r_[np.flatnonzero(kept), out].astype(np.intp))
        return self.case.solve(kept, self.noise)
