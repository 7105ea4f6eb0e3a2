"""Covariances of poses, from the sparse factor of the Gauss-Newton matrix."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dq_slam import kernels
from dq_slam.graph import PLANAR_AXES
from dq_slam.solver._gauge import Anchors, Gauge
from dq_slam.solver._problem import CONJUGATE, IDENTITY, Problem

_FAINT = 1e-12  # of a pose's own information: what a direction that no edge observes is given


class Marginals:
    """Factors the graph once, when the first covariance is asked for."""

    def __init__(self, problem: Problem, anchors: Anchors, poses: np.ndarray) -> None:
        self._problem, self._poses = problem, poses
        self._gauge = Gauge(problem, anchors)

    def between(self, source: int, target: int) -> np.ndarray:
        """The 6x6 covariance of a target as a source sees it, in the target's axes.

        A source of -1 is the frame that the target's component stands in.
        """
        problem, covariance = self._problem, np.zeros((6, 6))
        if source == target:
            return covariance
        origin = IDENTITY if source < 0 else self._poses[source]
        back = kernels.multiply(self._poses[[target]] * CONJUGATE, origin[None])
        jacobians = -kernels.adjoints(back, problem.planar), np.eye(problem.axes)[None]
        axes = PLANAR_AXES if problem.planar else np.arange(6)
        ends = np.array([source]), np.array([target])
        covariance[np.ix_(axes, axes)] = self._factor.propagate(*ends, *jacobians)[0]
        return covariance

    @cached_property
    def _factor(self) -> kernels.Cholesky:
        return covariance_factor(self._problem, self._gauge, self._poses)


def covariance_factor(problem: Problem, gauge: Gauge, poses: np.ndarray) -> kernels.Cholesky:
    """Factor the Gauss-Newton matrix at (n, 8) poses, so that its inverse is their covariance."""
    diagonal, off = problem.edges.hessian(poses, None)
    gauge.hold(poses, diagonal)
    factor = problem.cholesky(problem.axes)
    if factor.factor(diagonal, off) > len(np.unique(gauge.held)) * problem.axes:
        # A pinned direction would read as certain, when in truth nothing is known of it.
        diagonal += _FAINT * diagonal.max(axis=(1, 2), keepdims=True) * np.eye(problem.axes)
        factor.factor(diagonal, off)
    return factor
