"""Covariances of poses, from the sparse factor of the Gauss-Newton matrix."""

from __future__ import annotations

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.algebra import rotation_matrix
from dq_slam.graph import MAP, axes_of, block_diagonal
from dq_slam.solver._correlation import CorrelatedFixes
from dq_slam.solver._gauge import Gauge
from dq_slam.solver._problem import CONJUGATE, IDENTITY, Problem

# Of the largest entry of a pivot's block: what counts as zero where no direction can be free but
# the gauge, and where edges with free axes may leave one.
_FLOOR_IF_RIGID, _FLOOR_IF_FLEXIBLE = 1e-26, 1e-11
_UNMOVED = 1e-6  # of a free motion's size: an axis that it moves less is observed


class Uncertainty(NamedTuple):
    """Of one pose, in its own axes."""

    covariance: np.ndarray  # (6, 6); it means nothing along `free`
    free: np.ndarray  # (6, any) columns that span the motions that nothing observes

    def turned(self, axes: np.ndarray) -> Uncertainty:
        """The same after (2, 3, 3) rotations of the translation's and the rotation's axes."""
        turn = block_diagonal(axes[None])[0]
        return Uncertainty(turn @ self.covariance @ turn.T, turn @ self.free)

    @property
    def unobserved(self) -> np.ndarray:
        """(6,) whether each axis has a part in a free motion."""
        size = np.linalg.norm(self.free, axis=0).clip(1)
        return (np.abs(self.free) > _UNMOVED * size).any(axis=1)

    def matrix(self) -> np.ndarray:
        """The covariance, with an infinite variance and no correlation on each unobserved axis."""
        unobserved = self.unobserved
        finite = np.where(unobserved[:, None] | unobserved, 0.0, self.covariance)
        return finite + np.diag(np.where(unobserved, np.inf, 0.0))


UNKNOWN = Uncertainty(np.zeros((6, 6)), np.eye(6))


class Marginals:
    """The uncertainty of (n, 8) poses, of which those from `first_point` on are point landmarks.

    The graph is factored once, when the first covariance is asked for.
    """

    def __init__(
        self,
        problem: Problem,
        gauge: Gauge,
        poses: np.ndarray,
        first_point: int,
        correlated: CorrelatedFixes | None,
    ) -> None:
        self._problem, self._gauge, self._poses = problem, gauge, poses
        self._first_point, self._correlated = first_point, correlated

    def between(self, source: int, target: int) -> Uncertainty:
        """Of a target as a source sees it. MAP is the frame that the target's component is in."""
        problem, poses, covariance = self._problem, self._poses, np.zeros((6, 6))
        if source == target:
            return Uncertainty(covariance, np.empty((6, 0)))
        origin = IDENTITY if source == MAP else poses[source]
        carry = kernels.adjoints(kernels.multiply(poses[[target]] * CONJUGATE, origin[None]), False)
        axes = np.ix_(*[axes_of(problem.planar)] * 2)
        blocks = np.array([-carry[0][axes], np.eye(problem.axes)])
        covariance[axes] = self._factor.propagate(
            np.array([0, 2]), np.array([source, target]), blocks
        )[0]
        if self._correlated:
            pulls = np.zeros((problem.axes, problem.size + 1, problem.axes))
            pulls[:, source], pulls[:, target] = blocks
            responses = np.stack([self._factor.solve(pull[:MAP]) for pull in pulls], axis=2)
            covariance[axes] += self._correlated.covariance(poses, responses)

        free = [np.empty((6, 0))]
        if source == MAP or problem.component[source] != problem.component[target]:
            free.append(self._gauge.free_twists(poses, target))
            if source != MAP:
                free.append(carry[0] @ self._gauge.free_twists(poses, source))
        if self._is_flexible:
            own, carried = self._flexure[target], carry[0] @ self._flexure[source]
            size = max(np.abs(own).max(), np.abs(carried).max(), 1e-300)
            free.append((own - carried)[:, None] / size)
        if target >= self._first_point:
            free.append(np.eye(6)[:, 5 if problem.planar else 3 :])
        return Uncertainty(covariance, np.hstack(free))

    def distance_variances(self, source: int) -> np.ndarray:
        """(n,) the variance of each pose's distance from one; infinite where nothing holds it."""
        space, poses = 2 if self._problem.planar else 3, kernels.to_poses(self._poses)
        apart, axes = poses[:, :3] - poses[source, :3], rotation_matrix(poses)
        apart /= np.linalg.norm(apart, axis=1, keepdims=True).clip(1e-300)
        own = np.einsum("nij,ni->nj", axes, apart)[:, :space]
        seen = (apart @ axes[source])[:, :space]
        pulls = np.zeros((space, self._problem.size, self._problem.axes))
        pulls[:, source, :space] = np.eye(space)
        shared = np.stack([self._factor.solve(pull)[:, :space] for pull in pulls], axis=2)
        alone = self._factor.invert()[0][:, :space, :space]
        form = partial(np.einsum, "ni,nij,nj->n")
        variances = form(own, alone, own) - 2 * form(own, shared, seen)
        variances += ((seen @ alone[source]) * seen).sum(axis=1)
        if self._is_flexible:
            motion = self._flexure[:MAP, :space]
            swing = np.abs((own * motion).sum(axis=1) - seen @ motion[source])
            variances[swing > _UNMOVED * np.abs(motion).max(initial=0)] = np.inf
        return variances.clip(0)

    @cached_property
    def _factor(self) -> kernels.Cholesky:
        floor = _FLOOR_IF_FLEXIBLE if self._is_flexible else _FLOOR_IF_RIGID
        return covariance_factor(self._problem, self._gauge, self._poses, floor=floor)

    @cached_property
    def _is_flexible(self) -> bool:
        """Whether some part hangs only on edges that leave an axis free, so that it may swing."""
        problem, points = self._problem, np.flatnonzero(self._problem.target >= self._first_point)
        firm = kernels.are_definite(_less_rounding(problem.information), problem.planar)
        if len(points):  # one whole sighting holds a point
            positions = problem.information[points] + np.diag([0, 0, 0, 1.0, 1, 1])
            whole = points[kernels.are_definite(_less_rounding(positions), problem.planar)]
            whole = whole[problem.source[whole] != MAP]
            firm[whole[np.unique(problem.target[whole], return_index=True)[1]]] = True
        firm |= problem.source == MAP
        return len(problem.select(firm).roots) > len(problem.roots) or self._turns_about_a_point()

    def _turns_about_a_point(self) -> bool:
        """Whether a fixed landmark anchors a component, which holds it in position alone."""
        return bool((self._gauge.anchors >= self._first_point).any())

    @cached_property
    def _flexure(self) -> np.ndarray:
        """(n + 1, 6) one random motion that no edge resists. The last row is the map frame's."""
        problem = self._problem
        seeds = np.random.default_rng(0).uniform(1, 2, (problem.size, problem.axes))
        seeds[self._gauge.held] = seeds[self._first_point :, 2 if problem.planar else 3 :] = 0.0
        motion = np.zeros((problem.size + 1, 6))
        motion[:-1, axes_of(problem.planar)] = self._factor.null_vector(seeds)
        motion[np.abs(motion) < _UNMOVED * 1e-3] = 0.0
        return motion


def covariance_factor(
    problem: Problem,
    gauge: Gauge,
    poses: np.ndarray,
    gauge_precisions: tuple[float, float] | None = None,
    floor: float = _FLOOR_IF_RIGID,
) -> kernels.Cholesky:
    """Factor the Gauss-Newton matrix at (n, 8) poses, so that its inverse is their covariance.

    `gauge_precisions` is as in `Gauge.stiffen`.
    """
    diagonal, off = problem.edges.hessian(poses, None)
    held = np.zeros(problem.size + 1, dtype=bool)
    held[gauge.held] = held[MAP] = True
    grounded = np.flatnonzero(held[problem.source] | held[problem.target])
    ground = problem.select(grounded).edges.hessian(poses, None)[0]
    ground[gauge.held] = off[grounded] = 0.0
    gauge.stiffen(poses, diagonal, ground, gauge_precisions)
    del diagonal  # as large as the factor, at a million poses
    factor = problem.cholesky(problem.axes)
    factor.factor_laplacian(poses, ground, off, floor)
    return factor


def _less_rounding(information: np.ndarray) -> np.ndarray:
    """Matrices that are definite only if these are so by more than their rounding."""
    return information * (1 - 1e-10 * np.eye(6))
