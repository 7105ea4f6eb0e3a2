"""One choice of edges, and the map that follows from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dq_slam import kernels
from dq_slam.graph import MAP
from dq_slam.robust._evidence import Evidence
from dq_slam.robust._measurements import Measurements
from dq_slam.solver import Estimate, Estimator, Problem, StageLog


@dataclass(frozen=True, eq=False)
class Weighting:
    """The edges, with each class's information multiplied by its weight."""

    edges: Measurements
    weights: np.ndarray  # (classes,)

    @cached_property
    def problem(self) -> Problem:
        """All the edges."""
        problem, factors = self.edges.problem, self.weights[self.edges.classes]
        if (factors == 1).all():
            return problem
        return replace(problem, information=problem.information * factors[:, None, None])

    def estimator(self, kept: np.ndarray, log: StageLog | None = None) -> Estimator:
        """What solves the edges of an (m,) mask. Its work is bounded, since some may be false."""
        return Estimator(self.problem.select(kept), self.edges.anchors, log or StageLog(), False)

    def solve(self, kept: np.ndarray, log: StageLog | None = None) -> InlierSet:
        """Solve the edges of an (m,) mask from cold."""
        estimator = self.estimator(kept, log)
        return InlierSet(self, kept, estimator, estimator.cold(), log is not None)


@dataclass(frozen=True, eq=False)
class InlierSet:
    """The kept edges, and their least-squares optimum."""

    weighting: Weighting
    kept: np.ndarray  # (m,) bool
    estimator: Estimator
    estimate: Estimate
    logged: bool = False  # whether the stages of that solve are in the user's log

    @cached_property
    def evidence(self) -> Evidence:
        """What this map says of any edge."""
        weighting = self.weighting
        return Evidence(
            edges=weighting.edges,
            weighted=weighting.problem,
            kept=np.flatnonzero(self.kept),
            estimator=self.estimator,
            poses=self.estimate.poses,
        )

    def adding(self, chosen: np.ndarray, log: StageLog | None = None) -> InlierSet:
        """Keep more edges, given by a mask or by index, and solve from these poses."""
        kept = self.kept.copy()
        kept[chosen] = True
        estimator = self.weighting.estimator(kept, log)
        estimate = estimator.warm(self.estimate.poses, self.kept[kept])
        return InlierSet(self.weighting, kept, estimator, estimate, log is not None)

    def bridges(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which edges join two parts that nothing kept relates, so that nothing can test them.

        Also returns which of them still do when they are taken one by one.
        """
        edges, component = self.weighting.edges, self.estimator.problem.component + 1
        source, target = edges.problem.source, edges.problem.target
        relates = (source != MAP) | edges.variances[:, :2].any(axis=1)  # unlike gravity or a height
        component, size = np.append(component, 0), component.max() + 1
        placed, has_prior = np.zeros((2, size), dtype=bool)
        has_prior[component[target[self.kept & (source == MAP)]]] = True
        relates |= ~has_prior[component[target]] & (source == MAP) & ~self.kept  # the first one
        placed[component[target[self.kept & relates & (source == MAP)]]] = True
        component[placed[component]] = 0
        ends = component[source[chosen]], component[target[chosen]]
        bridges = (ends[0] != ends[1]) & relates[chosen]
        first = bridges.copy()
        first[bridges] = kernels.label_components(size, ends[0][bridges], ends[1][bridges])[1]
        return bridges, first
