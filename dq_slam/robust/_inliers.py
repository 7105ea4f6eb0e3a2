"""One choice of closures, and the map that follows from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dq_slam import kernels
from dq_slam.graph import MAP
from dq_slam.robust._measurements import Measurements
from dq_slam.robust._noise import Noise
from dq_slam.robust._objective import FAINT
from dq_slam.solver import Estimate, Estimator, Problem, StageLog


@dataclass(frozen=True, eq=False)
class Weighting:
    """All the edges, as the map weighs them and as the tests do."""

    edges: Measurements
    noise: Noise
    repeats: np.ndarray  # the closures that say only what the odometry said

    @cached_property
    def tested(self) -> Problem:
        """The edges with the information that they have really, times the noise's level."""
        problem, readings = self.edges.problem, self.edges.readings
        factors = np.where(readings, self.noise.level, self.noise.factors(self.edges))
        factors[self.repeats] *= FAINT
        if self.noise.balance == 1:
            return problem.scaled(factors)
        root = np.repeat([1, self.noise.balance**-0.5], 3)
        information = problem.information * np.outer(root, root)
        information[readings] = problem.information[readings]
        return replace(problem, information=information).scaled(factors)

    def estimator(self, kept: np.ndarray, log: StageLog) -> Estimator:
        """What solves the edges of an (m,) mask. Its work is bounded, since some may be false."""
        problem = self.edges.problem.select(kept).scaled(self.noise.factors(self.edges)[kept])
        return Estimator(problem, self.edges.anchors, log, thorough=False)

    def solve(self, kept: np.ndarray, start: InlierSet | None = None) -> InlierSet:
        """Solve the edges of an (m,) mask, from cold or from the map of other edges."""
        solver = self.estimator(kept, log := StageLog())
        found = solver.warm(start.estimate.poses, start.kept[kept]) if start else solver.cold()
        return InlierSet(self, kept, solver, found, log)


@dataclass(frozen=True, eq=False)
class InlierSet:
    """The kept edges, and their least-squares optimum."""

    weighting: Weighting
    kept: np.ndarray  # (m,) bool
    estimator: Estimator
    estimate: Estimate
    log: StageLog

    def adding(self, chosen: np.ndarray) -> InlierSet:
        """Keep more edges, given by a mask or by index, and solve from these poses."""
        kept = self.kept.copy()
        kept[chosen] = True
        return self.weighting.solve(kept, self)

    def bridges(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which closures join two parts that nothing kept relates, so that nothing can test them.

        Also returns which of them still do when they are taken one by one.
        """
        edges, component = self.weighting.edges, self.estimator.problem.component + 1
        source, target = edges.problem.source, edges.problem.target
        locates = (source == MAP) & edges.variances[:, :2].any(axis=1)  # unlike gravity or a height
        component[np.isin(component, component[target[self.kept & locates]])] = 0
        ends = component[np.array([source[chosen], target[chosen]])]
        bridges, first = ends[0] != ends[1], ends[0] != ends[1]
        first[bridges] = kernels.label_components(len(component) + 1, *ends[:, bridges])[1]
        return bridges, first
