"""Find what contradicts a map: its own edges, or fixed poses that those would put elsewhere."""

from __future__ import annotations

import numpy as np

from dq_slam.algebra import between
from dq_slam.solver._problem import Problem
from dq_slam.solver._solution import Solution

_GATE = 10.0  # for each axis, in chi2: what noise does not reach
_MOST_TESTED = 100
_MISFIT = 4.0  # of chi2 to its degrees of freedom: errors of twice the stated size


def misfit(problem: Problem, chi2: float) -> tuple[str, ...]:
    """A warning, if the chi2 of a problem's edges is far more than their covariances allow."""
    if chi2 <= _MISFIT * _GATE:
        return ()
    space = 2 if problem.planar else 3
    measured = np.count_nonzero(problem.precisions, axis=1) @ [space, problem.axes - space]
    turned = problem.precisions[1] > 0  # a point landmark has no such edge, and no orientation
    oriented = np.zeros(problem.size + 1, dtype=bool)
    oriented[problem.source[turned]] = oriented[problem.target[turned]] = True
    unknown = space * problem.size + (problem.axes - space) * np.count_nonzero(oriented[:-1])
    freedom = max(measured - unknown + problem.axes * len(problem.roots), 1)
    if chi2 <= _MISFIT * (freedom + _GATE):
        return ()
    return (
        f"chi2 is {chi2 / freedom:.0f} times what the covariances allow: some edges are wrong, or "
        "are less sure than they state, and so is the map",
    )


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
