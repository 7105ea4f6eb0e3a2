"""The rank-one completion BCD, with the fit weighed on the observed entries only.

The edges are known entries of X = x x*, where x_i is the conjugate of pose i. Block 1 chooses
X1 on the edges, and block 2 fits X2 = x x* to it with the power method.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from dq_slam.linalg import Operator, power_method
from dq_slam.solver._problem import CONJUGATE, Problem

SIGN_IN_DOUBT = math.pi / 2  # an edge this far from X2 may have been given the wrong sign

_SHIFT = 1e-10  # sigma: L is singular on a tree or a noise-free graph
_MOST_ROUNDS = 12
_LINEAR = 0.1  # radians: new edges this near the map are left to the refinement alone
_NEAR = math.pi / 4  # from poses this near the edges, a second power step gains nothing


class Completion(NamedTuple):
    """The poses that the BCD ended at."""

    poses: np.ndarray
    iterations: int
    worst_angle: float  # between an edge and X2: the larger it is, the less sure that edge's sign
    converged: bool


def complete(
    problem: Problem,
    poses: np.ndarray,
    settled: np.ndarray | None = None,
) -> Completion:
    """Run the BCD from (n, 8) poses. Priors take no part.

    The edges in the (m,) mask `settled` enter X1 at the value that the poses give them, which
    keeps what an earlier solve found and spreads only the new edges' error.
    """
    edges = problem.edges
    if settled is None:
        entries = problem.measured.copy()
    else:
        entries = edges.relative(poses)
        fresh = np.flatnonzero(~settled)
        entries[fresh] = problem.measured[fresh]
    weights, worst_angle, rounds = problem.weights, 0.0, 0
    while True:
        # Block 1: X1 = s q, with the sign s that agrees with X2.
        changed, agreement = edges.align_signs(poses, entries, problem.weights[1])
        worst_angle = max(worst_angle, 2 * math.acos(agreement.min(initial=1.0)))
        converged = rounds > 0 and not changed
        converged |= settled is not None and worst_angle < _LINEAR and problem.options.refine
        if converged or rounds == _MOST_ROUNDS:
            return Completion(poses, rounds, worst_angle, converged)
        # Block 2: X2 = x x*.
        if worst_angle < _NEAR and problem.affordable_iterations:
            poses = edges.turn_poses(problem.laplacian(1), poses, entries, weights[1])
            poses = fit_translations(problem, poses, entries)
        else:
            poses = fit_rank_one(
                problem, poses, entries, weights[1], 1 if worst_angle < _NEAR else 2
            )
            poses = fit_translations(problem, poses, entries) if settled is None else poses
        rounds += 1
        problem.options.progress("completion", rounds)


def fit_rank_one(
    problem: Problem, poses: np.ndarray, entries: np.ndarray, weight: np.ndarray, steps: int
) -> np.ndarray:
    """Take x as the dominant eigenvector of (L + sigma D)^-1 D, where L = D - W o X1.

    The operator is made Hermitian by scaling with the root of D, which the projection undoes.
    """
    edges, block = problem.edges, 2 if problem.planar else 4
    degrees = edges.degrees(weight)
    degrees[degrees == 0] = 1.0
    factor = problem.cholesky(block)
    diagonal = np.zeros((problem.size, block * block))
    diagonal[:, :: block + 1] = (degrees * (1 + _SHIFT))[:, None]
    factor.factor(diagonal.reshape(-1, block, block), edges.laplacian(entries, weight))
    root = np.sqrt(degrees)
    operator = Operator(problem.size, partial(edges.shift_invert, factor, entries, weight, root))
    start = poses * CONJUGATE
    start *= root[:, None]
    result = power_method(operator, start, max_iterations=steps, tolerance=0.0)
    return edges.project(result.next_vector, poses)


def fit_translations(problem: Problem, poses: np.ndarray, entries: np.ndarray) -> np.ndarray:
    """Solve the dual part once more: the eigenvector weighed it by the rotations' precision."""
    return problem.edges.shift_poses(problem.laplacian(0), poses, entries, problem.weights[0])
