"""What the map of the kept edges says of any edge or cluster, as if that one were not in it."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.robust._inliers import InlierSet
from dq_slam.robust._objective import EXACT, FAINT, GATE, UNUSUAL, log_likelihood_ratio
from dq_slam.solver import CONJUGATE, Problem, covariance_factor


class Innovations(NamedTuple):
    """The errors of K edges, or of clusters that are each fused into one edge."""

    edges: np.ndarray  # (K,) the edge itself, or one of the cluster's
    residual: np.ndarray  # (K, k)
    covariance: np.ndarray | None  # (K, k, k) of the map's prediction; None takes the map as exact
    information: np.ndarray  # (K, 6, 6)
    inside: bool = False  # whether they took part in that prediction
    repeats: np.ndarray | float = 1.0  # by which the information overstates a cluster's
    extent: np.ndarray | float = 1.0  # the windows that a cluster spans


class Evidence:
    """One map's uncertainty, from a factor of its edges as the tests weigh them."""

    def __init__(self, inliers: InlierSet) -> None:
        self._edges, self._noise = inliers.weighting.edges, inliers.weighting.noise
        self._inliers, self._all = inliers, inliers.weighting.tested
        self._poses, problem = inliers.estimate.poses, self._all.select(inliers.kept)
        self._spread, self._solved = self._edges.spread(self._poses), inliers.estimator.problem
        problem.pattern = self._solved.pattern
        unknown = FAINT, FAINT**0.25  # precisions that say nothing of a position or of an angle
        self._factor = covariance_factor(problem, inliers.estimator.gauge, self._poses, unknown)
        self._step = self._factor.solve(problem.edges.gradient(self._poses, None)[1])

    def fit(self, found: Innovations) -> tuple[np.ndarray, np.ndarray]:
        """(K,) the log likelihood ratio of true to false, and the chi2 for each axis.

        One that is far noisier than the rest may still be as good as it states, at a cost.
        """
        ratio, distance = self._fit(found, self._noise.level)
        if self._noise.overstated and (past := distance > GATE).any():
            ratio[past] = np.maximum(ratio, self._fit(found, 1.0)[0] - UNUSUAL)[past]
        return ratio, distance

    def _fit(self, found: Innovations, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Past the gate, at the stated noise too, none is true. A long cluster has a wider gate."""
        edges, rows = self._edges, found.edges
        looped = np.equal(*edges.ends.runs[:, rows]) & edges.closures[rows]
        driven = np.where(looped, np.diff(edges.ends.ways[:, rows], axis=0)[0], np.inf)
        if_true, if_false, axes, volumes = kernels.compare_with_offset(
            *(found.residual, found.covariance, found.information, found.inside, self._noise.level),
            *(np.full(len(rows), level) * found.repeats, edges.within(self._spread, driven)),
        )
        gate = GATE * axes.clip(1)
        sound = found.information[:, 0, 0] < EXACT**-2  # a surer edge's test is mostly rounding
        past = sound * np.log((if_true * min(level, 1) / gate / found.extent).clip(1))
        ratio = log_likelihood_ratio(if_true, if_false, axes, volumes) - gate / 2 * past
        return ratio, if_true / axes.clip(1)

    def at_a_glance(self, chosen: np.ndarray) -> Innovations:
        """Any edges, as if the map were exact."""
        problem = self._all.select(chosen)
        residual = problem.edges.residuals(self._poses, self._step)
        return Innovations(chosen, residual, None, problem.information)

    def of_kept_edges(self, chosen: np.ndarray) -> Innovations:
        """Edges of the map, each left out in turn."""
        diagonal, off = self._inverse
        off = off[self._inliers.kept.cumsum()[chosen] - 1]
        covariance = self._all.select(chosen).edges.residual_covariances(self._poses, diagonal, off)
        return self.at_a_glance(chosen)._replace(covariance=covariance, inside=True)

    def redundancy(self, members: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """The share of its error that each kept cluster shows, by the rotations' scalar Laplacian.

        `members` lists their edges, and `starts` where each cluster begins in that.
        """
        weights = self._solved.weights[1, self._inliers.kept.cumsum()[members] - 1]
        ends, blocks = self._edges.ends.poses[:, members].T.ravel(), np.outer(weights, [-1, 1])
        bounds, total = 2 * np.append(starts, len(members)), np.add.reduceat(weights, starts)
        own = self._solved.laplacian(1).propagate(bounds, ends, blocks.reshape(-1, 1, 1))[:, 0, 0]
        return (total - own) / total.clip(FAINT)

    def of_kept_clusters(self, members: np.ndarray, starts: np.ndarray) -> Innovations:
        """Clusters of the map, given as to `redundancy`, each left out in turn.

        A false cluster has one offset, a rigid motion of all its later ends. Least squares fuses
        its edges into one measurement of that offset.
        """
        edges, poses, problem = self._edges, self._poses, self._all.select(members)
        sizes, late = np.diff(starts, append=len(members)), edges.ends.poses[1]
        middle, owner = members[starts + sizes // 2], np.arange(len(starts)).repeat(sizes)
        _, by_source, by_target = problem.edges.jacobians(poses)
        carry = kernels.multiply(poses[late[members]] * CONJUGATE, poses[late[middle]][owner])
        stated = (edges.variances[middle] > 0) @ np.equal.outer(*[edges.axes < 3] * 2)
        by_late = np.where(edges.ends.flipped[members, None, None], by_source, by_target)
        by_offset = by_late @ kernels.adjoints(carry, problem.planar) * stated[owner, None]
        grid, information = np.s_[:, edges.axes[:, None], edges.axes], np.zeros((len(starts), 6, 6))
        pull = by_offset.transpose(0, 2, 1) @ problem.information[grid]
        information[grid] = fused = np.add.reduceat(pull @ by_offset, starts)
        diagonal = np.einsum("kii->ki", fused)[:, None]
        inverse = np.linalg.inv(fused + np.eye(problem.axes) * (1e-12 * diagonal + (diagonal <= 0)))

        errors = problem.edges.residuals(poses, self._step)[:, :, None]
        residual = (inverse @ np.add.reduceat(pull @ errors, starts))[:, :, 0]
        covariance = inverse @ self._propagate(problem, starts, pull @ by_source, pull @ by_target)
        windows = np.bincount(np.unique(edges.window[members] * len(starts) + owner) % len(starts))
        way = edges.ends.ways[1, members]
        extent = (np.maximum.reduceat(way, starts) - np.minimum.reduceat(way, starts)).clip(1)
        found = Innovations(middle, residual, covariance @ inverse, information, inside=True)
        return found._replace(repeats=sizes / windows, extent=extent)

    def of_others(self, chosen: np.ndarray, bound: bool = False) -> Innovations:
        """Edges that are not in the map. With `bound`, a surely false one gets an upper bound."""
        found, problem = self.at_a_glance(chosen), self._all.select(chosen)
        covariance, exact = np.empty((len(chosen), *[problem.axes] * 2)), chosen >= 0
        if bound:
            covariance = problem.edges.residual_covariances(self._poses, self._inverse[0], None)
            ratio, distance = self.fit(found._replace(covariance=covariance))
            exact = (ratio > 0) | (distance < GATE)
        near = problem.select(exact)
        blocks = near.edges.jacobians(self._poses)[1:]
        covariance[exact] = self._propagate(near, np.arange(len(near.source)), *blocks)
        # An unsure heading moves a pose along an arc, and so also across the linear prediction.
        shifts, turns = np.split(np.einsum("kii->ki", covariance), [self._edges.space], axis=1)
        angle = (self._noise.level * turns.max(axis=1)).clip(max=1)
        shape = self._spread[: shifts.shape[1]] ** 2
        shifts += np.outer(shifts.sum(axis=1) * angle / 2, shape / shape.max().clip(FAINT))
        return found._replace(covariance=covariance)

    def _propagate(self, problem: Problem, starts: np.ndarray, *blocks: np.ndarray) -> np.ndarray:
        """The covariances of sums over runs of edges, given (m, k, k) blocks at each end."""
        ends = np.column_stack([problem.source, problem.target]).ravel()
        stacked = np.stack(blocks, axis=1).reshape(-1, problem.axes, problem.axes)
        return self._factor.propagate(np.append(2 * starts, len(ends)), ends, stacked)

    @cached_property
    def _inverse(self) -> tuple[np.ndarray, np.ndarray]:
        return self._factor.invert()
