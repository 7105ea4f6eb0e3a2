"""What a solved map says of each edge, whether or not the edge took part in it."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.graph import PLANAR_AXES
from dq_slam.solver import CONJUGATE, Estimator, Problem, covariance_factor

_PAIRS = np.outer([0.7548776662, 0.5698402910], np.arange(256)) % 1  # spread evenly over a square
_REACH = 1.5  # root mean squares: half the width of a flat distribution, nearly
_HANDFUL, _RARE = 50, -4.0  # so few edges, or fits so rare, are always tested exactly


class Fit(NamedTuple):
    """Edges, each against the map that the other kept edges make."""

    surprise: np.ndarray  # how much higher the optimal chi2 is with the edge than without
    chance: np.ndarray  # log10 of the chance that a random edge fits as well; it has no scale
    axes: np.ndarray  # how many of the edge's axes the others observe


class Evidence:
    """The uncertainty of one map, factored when it is first needed."""

    def __init__(self, estimator: Estimator, poses: np.ndarray) -> None:
        self._problem, self._gauge, self._poses = estimator.problem, estimator.gauge, poses
        self._marginals: np.ndarray | None = None

    @cached_property
    def own(self) -> Fit:
        """The map's own edges, each left out in turn. The poses need not be at the optimum."""
        edges, poses = self._problem.edges, self._poses
        step = self._factor.solve(edges.gradient(poses, None)[1])
        self._marginals, off = self._factor.invert()
        covariances = edges.spread(poses, self._marginals, off)
        return Fit(*edges.surprise(poses, step, covariances, -1.0, self._reach))

    def glance(self, others: Problem) -> Fit:
        """Other edges, as if the map were exact. This can only overstate their surprise."""
        return Fit(*others.edges.surprise(self._poses, None, None, 1.0, self._reach))

    def of(self, others: Problem, hopeless: float = np.inf) -> Fit:
        """Other edges. For one that is surely past `hopeless`, a lower bound may be given."""
        poses, edges = self._poses, others.edges
        fit, close = np.zeros((3, len(others.source))), np.ones(len(others.source), bool)
        if self._marginals is not None and len(close) > _HANDFUL:
            bound = edges.spread(poses, self._marginals, None)
            fit = edges.surprise(poses, None, bound, 1.0, self._reach)
            close = (fit[0] <= hopeless) | (fit[1] < _RARE)
        if close.any():
            near = others.select(close)
            jacobians = near.edges.jacobians(poses)[1:]
            covariances = self._factor.propagate(near.source, near.target, *jacobians)
            fit[:, close] = near.edges.surprise(poses, None, covariances, 1.0, self._reach)
        return Fit(*fit)

    @cached_property
    def _factor(self) -> kernels.Cholesky:
        return covariance_factor(self._problem, self._gauge, self._poses)

    @cached_property
    def _reach(self) -> np.ndarray:
        """How far a random edge errs on each axis. On level ground, height proves nothing."""
        ends = self._poses[(_PAIRS * len(self._poses)).astype(np.intp)]
        apart = kernels.to_poses(kernels.multiply(ends[0] * CONJUGATE, ends[1]))
        apart[:, 3:6] *= 2 / np.sinc(np.arccos(apart[:, 6:].clip(max=1)) / np.pi)
        reach = _REACH * np.sqrt(np.square(apart[:, :6]).mean(axis=0))
        return reach[PLANAR_AXES] if self._problem.planar else reach
