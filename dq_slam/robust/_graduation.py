"""Graduated non-convexity: let edges in conflict lose their weight by degrees."""

from __future__ import annotations

import numpy as np

from dq_slam.solver import Estimator, Loss, complete, refine

_ROUNDS, _STEPS = 5, 8  # of the BCD, and of the refinement
_FIRM = 1e100  # a knee that no residual reaches
_LEAST_WEIGHT = 1e-6  # keeps the Laplacian connected


def outweighed(
    estimator: Estimator, poses: np.ndarray, doubted: np.ndarray, limit: float
) -> np.ndarray:
    """Which of the edges in the (m,) mask `doubted` end past `limit` once they may give way.

    The BCD's first block weighs them by a Geman-McClure loss whose knee falls round by round,
    from where the loss is convex to the limit. The refinement goes on under a Cauchy loss.
    """
    problem = estimator.problem
    highest = max(2 * problem.edges.chi2(poses)[doubted].max(), limit)
    knees = np.geomspace(highest, limit, _ROUNDS)

    def reweigh(now: np.ndarray, count: int) -> np.ndarray | None:
        if count >= _ROUNDS:
            return None
        weights = (1 + problem.edges.chi2(now) / knees[count]) ** -2.0
        return np.where(doubted, weights.clip(_LEAST_WEIGHT), 1.0)

    poses = estimator.gauge.place(complete(problem, poses, reweigh=reweigh).poses)
    loss = Loss("cauchy", np.where(doubted, limit / 10, _FIRM))
    return doubted & (refine(problem, estimator.gauge, poses, loss, _STEPS).chi2 > limit)
