"""What the map of the kept edges says of any edge or cluster, as if that one were not in it."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.robust._measurements import Measurements
from dq_slam.robust._noise import Noise
from dq_slam.robust._objective import GATE, UNUSUAL, log_likelihood_ratio
from dq_slam.solver import CONJUGATE, Estimator, Problem, covariance_factor

# Precisions that say nothing of a position or an angle, yet are above rounding.
_UNKNOWN = (1e-8, 1e-2)
_ROUNDING = 1e-12


class Fit(NamedTuple):
    """How well K edges or clusters agree with the map."""

    log_ratio: np.ndarray  # of the likelihoods that each is true and that it is false
    mahalanobis_sq: np.ndarray  # for each axis: about 1 for a true one
    log_volumes: np.ndarray  # what `log_ratio` would be for a perfect fit


class Innovations(NamedTuple):
    """The errors of K edges, or of clusters that are each fused into one edge."""

    edges: np.ndarray  # (K,) the edge itself, or one of the cluster's
    residual: np.ndarray  # (K, k)
    covariance: np.ndarray | None  # (K, k, k) of the map's prediction; None takes the map as exact
    information: np.ndarray  # (K, 6, 6) as the map weighs it
    repeats: np.ndarray  # (K,) by which that overstates it, since members of a cluster count once
    inside: bool  # whether they took part in the map

    def take(self, rows: np.ndarray) -> Innovations:
        """Some of them."""
        return Innovations(*(None if a is None else a[rows] for a in self[:-1]), self.inside)  # type: ignore[arg-type,call-arg,index]


class Evidence:
    """One map's uncertainty. It is factored when that is first needed.

    Args:
        edges: All the edges.
        weighted: The same, with their information as the map weighs it.
        kept: Indices of those in the map, whose problem `estimator` has.
        poses: (n, 8) at or near the map's optimum.
    """

    def __init__(
        self,
        edges: Measurements,
        weighted: Problem,
        kept: np.ndarray,
        estimator: Estimator,
        poses: np.ndarray,
    ) -> None:
        self._edges, self._weighted, self._kept = edges, weighted, kept
        self._problem, self._gauge, self._poses = estimator.problem, estimator.gauge, poses

    def fit(self, found: Innovations, noise: Noise, slip: bool = False) -> Fit:
        """Test them against a false match, or against a slip of a few steps.

        One that is far noisier than its class may still be as good as it states, at a cost.
        """
        fit = self._fit(found, noise.level, noise.level, slip)
        rows = np.flatnonzero(fit.mahalanobis_sq > GATE)
        if len(rows) and noise.overstated:
            stated = self._fit(found.take(rows), noise.level, 1.0, slip)
            fit.log_ratio[rows] = np.maximum(fit.log_ratio[rows], stated.log_ratio - UNUSUAL)
        return fit

    def distance(self, found: Innovations, noise: Noise) -> np.ndarray:
        """The `mahalanobis_sq` of `fit` alone, which needs no model of a false edge."""
        if_true, _, axes, _ = kernels.compare_with_offset(
            *(found.residual, found.covariance, found.information, found.inside),
            *(noise.level, noise.level * found.repeats, 0 * found.residual),
        )
        return if_true / axes.clip(1)

    def _fit(self, found: Innovations, level: float, own: float, slip: bool) -> Fit:
        edges, spread = self._edges, self._spreads(found.edges)
        if slip:
            spread[:, : edges.space] = self._spread[: edges.space].clip(max=edges.step)
        if_true, if_false, axes, volumes = kernels.compare_with_offset(
            *(found.residual, found.covariance, found.information, found.inside),
            *(level, own * found.repeats, spread),
        )
        if not slip:  # a false match can be any distance off, also where the map has no extent
            if_false = np.minimum(if_false, GATE * axes)
        ratio = log_likelihood_ratio(if_true, if_false, axes, volumes)
        return Fit(ratio, if_true / axes.clip(1), volumes)

    def _spreads(self, chosen: np.ndarray) -> np.ndarray:
        """(K, k) how far off each edge may be if it is false."""
        spreads, space = np.tile(self._spread, (len(chosen), 1)), self._edges.space
        spreads[:, :space] = np.minimum(spreads[:, :space], self._edges.reach[chosen, None])
        return spreads

    @cached_property
    def of_kept_edges(self) -> Innovations:
        """Each edge of the map, left out in turn."""
        edges, poses = self._problem.edges, self._poses
        step = self._factor.solve(edges.gradient(poses, None)[1])
        covariance = edges.residual_covariances(poses, *self._inverse)
        residual, ones = edges.residuals(poses, step), np.ones(len(self._kept))
        return Innovations(self._kept, residual, covariance, self._problem.information, ones, True)

    def of_kept_clusters(self, members: np.ndarray, labels: np.ndarray) -> Innovations:
        """Clusters of the map, each left out in turn, given their edges and those edges' labels.

        A false cluster has one offset, a rigid motion of all its later ends. Least squares fuses
        its edges into one measurement of that offset.
        """
        edges, poses, space = self._edges, self._poses, self._edges.space
        order = np.argsort(labels, kind="stable")
        members, labels = members[order], labels[order]
        starts = np.flatnonzero(np.diff(labels, prepend=-1))
        sizes = np.diff(starts, append=len(members))
        middle, owner = members[starts + sizes // 2], np.arange(len(starts)).repeat(sizes)

        problem = self._weighted.select(members)
        high, flipped = edges.ends.high[members], edges.ends.flipped[members]
        _, by_source, by_target = problem.edges.jacobians(poses)
        centres = poses[high[starts + sizes // 2][owner]]
        carry = kernels.adjoints(kernels.multiply(poses[high] * CONJUGATE, centres), problem.planar)
        stated = edges.variances[middle] > 0
        stated[:, :space] = stated[:, :space].any(axis=1, keepdims=True)
        stated[:, space:] = stated[:, space:].any(axis=1, keepdims=True)
        by_offset = (
            np.where(flipped[:, None, None], by_source, by_target) @ carry * stated[owner, None]
        )
        grid = np.s_[:, edges.axes[:, None], edges.axes]
        pull = by_offset.transpose(0, 2, 1) @ problem.information[grid]
        fused, unit = np.add.reduceat(pull @ by_offset, starts), np.eye(problem.axes)
        diagonal = np.einsum("kii->ki", fused)[:, None]
        inverse = np.linalg.inv(fused + unit * (_ROUNDING * diagonal + (diagonal <= 0)))

        residuals = self.of_kept_edges.residual[np.searchsorted(self._kept, members), :, None]
        residual = (inverse @ np.add.reduceat(pull @ residuals, starts))[:, :, 0]
        blocks = np.stack([pull @ by_source, pull @ by_target], axis=1)
        covariance = (
            inverse @ self._propagate(problem, blocks, np.append(starts, len(members))) @ inverse
        )
        information = np.zeros((len(starts), 6, 6))
        information[grid] = fused
        windows = np.unique(edges.window[members] * len(starts) + owner) % len(starts)
        return Innovations(
            middle, residual, covariance, information, sizes / np.bincount(windows), True
        )

    def at_a_glance(self, chosen: np.ndarray) -> Innovations:
        """Edges that are not in the map, as if the map were exact."""
        problem = self._weighted.select(chosen)
        residual, ones = problem.edges.residuals(self._poses, None), np.ones(len(chosen))
        return Innovations(chosen, residual, None, problem.information, ones, False)

    def of_others(self, chosen: np.ndarray, noise: Noise) -> Innovations:
        """Edges that are not in the map. One that is surely false gets a cheap upper bound."""
        found, space = self.at_a_glance(chosen), self._edges.space
        problem, axes = self._weighted.select(chosen), self._problem.axes
        covariance, exact = np.empty((len(chosen), axes, axes)), np.ones(len(chosen), dtype=bool)
        if "_inverse" in vars(self):
            covariance = problem.edges.residual_covariances(self._poses, self._inverse[0], None)
            fit = self.fit(found._replace(covariance=covariance), noise)
            exact = (fit.log_ratio > 0) | (fit.mahalanobis_sq < GATE) | self._edges.chain[chosen]
        near = problem.select(exact)
        blocks = np.stack(near.edges.jacobians(self._poses)[1:], axis=1)
        covariance[exact] = self._propagate(near, blocks, np.arange(len(blocks) + 1))
        # An unsure heading moves a pose along an arc, and so also across the linear prediction.
        diagonal = np.einsum("kii->ki", covariance)
        angle = (noise.level * diagonal[:, space:].max(axis=1)).clip(max=1)
        across = diagonal[:, :space].sum(axis=1) * angle / 2
        flat = (self._spread[:space] / self._spread[:space].max().clip(_ROUNDING)) ** 2
        diagonal[:, :space] += across[:, None] * flat
        return found._replace(covariance=covariance)

    def _propagate(self, problem: Problem, blocks: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """The covariances of sums over runs of edges, given (m, 2, k, k) blocks at their ends."""
        ends = np.column_stack([problem.source, problem.target]).ravel()
        return self._factor.propagate(2 * starts, ends, blocks.reshape(-1, *blocks.shape[2:]))

    @cached_property
    def _factor(self) -> kernels.Cholesky:
        return covariance_factor(self._problem, self._gauge, self._poses, _UNKNOWN)

    @cached_property
    def _inverse(self) -> tuple[np.ndarray, np.ndarray]:
        return self._factor.invert()

    @cached_property
    def _spread(self) -> np.ndarray:
        return self._edges.spread(self._poses)
