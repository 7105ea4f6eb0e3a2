"""Find the fixed poses that the edges would put somewhere else."""

from __future__ import annotations

import numpy as np

from dq_slam.algebra import between
from dq_slam.solver._solution import Solution

_GATE = 10.0  # for each axis, in chi2: what noise does not reach
_MOST_TESTED = 100


def displaced(
    held: np.ndarray, vertices: np.ndarray, free: Solution
) -> list[tuple[str, str, float]]:
    """Pairs of fixed poses, and the metres by which a solution that frees them moves one."""
    graph, component = free.graph, free.piece[held]
    _, firsts, inverse = np.unique(component, True, True)
    first = held[firsts[inverse]]
    errors = between(
        between(free.poses[first], free.poses[held]), between(vertices[first], vertices[held])
    )
    errors = np.c_[errors[:, :3], 2 * errors[:, 3:6] * np.sign(errors[:, 6:] + 1e-300)]
    axes = 3 if graph.planar else 6
    freedom = axes * (len(graph.source) - len(graph.keys) + len(firsts))
    # Covariances may be misstated, and rounding must not pass for a contradiction.
    scale, found = max(free.chi2 / freedom, 0.01) if freedom > 0 else 1.0, []
    for row in np.argsort(-np.linalg.norm(errors, axis=1))[:_MOST_TESTED]:
        keys = graph.keys[first[row]], graph.keys[held[row]]
        covariance = free.relative_covariance(*keys)
        known = np.isfinite(covariance.diagonal())
        chi2 = errors[row, known] @ np.linalg.pinv(covariance[known][:, known]) @ errors[row, known]
        if chi2 > _GATE * axes * scale:
            found.append((*keys, float(np.linalg.norm(errors[row, :3]))))
    return found
