"""Cui and Qi's Algorithm 3 as printed, in O(n + m) time and memory an iteration.

X2 = lambda u u* is held as its factors. Off the measured pairs, X1 is the projection of X2, which
is x x* for x = u projected entry by entry. So X1 is that rank-one matrix plus a sparse term.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dq_slam.algebra import conjugate, halves, magnitude, multiply, project_unit, sqrt
from dq_slam.linalg import Operator, SparseMatrix, adjoint, power_method, sparse_product

_ONE = np.eye(8)[0]
# The paper gives no settings for the inner power method. It starts from the last eigenvector.
_POWER_TOLERANCE = 1e-11
_POWER_ITERATIONS = 200


class PaperCompletion(NamedTuple):
    """Where Algorithm 3 stopped."""

    vector: np.ndarray  # (n, 8) x, with unit entries
    iterations: int
    converged: bool
    value: np.ndarray  # (2,) lambda of X2 = lambda u u*
    eigenvector: np.ndarray  # (n, 8) u
    gap: float  # the F^R-norm of X1 - X2


def complete(
    size: int,
    source: np.ndarray,
    target: np.ndarray,
    measured: np.ndarray,
    start: np.ndarray,
    *,
    penalty: float = 0.01,
    growth: float = 1.1,
    max_iterations: int = 1000,
    tolerance: float = 1e-5,
    progress: Callable[[int], None] | None = None,
) -> PaperCompletion:
    """Complete x x* from measurements of some of its entries. The defaults are the paper's.

    Args:
        size: n.
        source: (m,) the row i of each measurement. Pairs may repeat, in either direction.
        target: (m,) its column j, which is not i.
        measured: (m, 8) q_ij, an estimate of x_i x_j*, sign included.
        start: (n, 8) unit dual quaternions; the first X2 is start start*.
        penalty: The first rho.
        growth: rho_1, which multiplies rho after each iteration.
        max_iterations: k_max.
        tolerance: beta, the gap between X1 and X2 at which to stop.
        progress: Called with each iteration's number, from 1.
    """
    # The pattern of the sparse term: the diagonal, and the sum of each pair's measurements.
    known = SparseMatrix(
        size,
        np.r_[:size, source, target],
        np.r_[:size, target, source],
        np.concatenate([np.zeros((size, 8)), measured, conjugate(measured)]),
    )
    diagonal = known.rows == known.columns
    x, value, u = start, np.array([size, 0.0]), start / math.sqrt(size)
    x2 = _entries(known, multiply(u, value), u)
    iteration, gap = 0, math.inf
    while iteration < max_iterations and gap > tolerance:
        # Block 1. The paper's factor c_ij does not change a projection.
        x1 = project_unit(known.entries + 2 * penalty * x2)
        x1[diagonal] = _ONE
        signed = math.copysign(1.0, value[0]) * x
        filled = _entries(known, signed, x)

        # Block 2.
        operator = _operator(known, signed, x, x1 - filled)
        pair = power_method(
            operator, u, max_iterations=_POWER_ITERATIONS, tolerance=_POWER_TOLERANCE
        )
        value, u = pair.value, pair.next_vector
        x2 = _entries(known, multiply(u, value), u)

        y = multiply(u, sqrt(magnitude(value)))
        elsewhere = _distance(signed, x, math.copysign(1.0, value[0]) * y, y) - _square(filled - x2)
        gap = math.sqrt(max(elsewhere, 0.0) + _square(x1 - x2))
        x, penalty, iteration = project_unit(u), penalty * growth, iteration + 1
        if progress:
            progress(iteration)
    return PaperCompletion(x, iteration, gap <= tolerance, value, u, gap)


def _entries(pattern: SparseMatrix, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The entries of a b* on a pattern."""
    return multiply(a.take(pattern.rows, axis=0), conjugate(b).take(pattern.columns, axis=0))


def _operator(pattern: SparseMatrix, a: np.ndarray, b: np.ndarray, extra: np.ndarray) -> Operator:
    """a b*, plus `extra` on a pattern."""
    row = conjugate(b)

    def apply(v: np.ndarray) -> np.ndarray:
        low_rank = multiply(a, multiply(row, v).sum(axis=0))
        return low_rank + sparse_product(pattern.rows, pattern.columns, extra, v)

    return Operator(pattern.size, apply)


def _distance(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> float:
    """The squared F^R-norm of a b* - c d*.

    It is taken as (a - c) b* + c (b - d)*, since the two matrices' own norms would cancel.
    """
    left_st, left_du = map(adjoint, halves(np.stack([a - c, c], axis=1)))
    right_st, right_du = map(adjoint, halves(np.stack([b, b - d], axis=1)))
    dual = np.hstack([left_st, left_du]), np.hstack([right_du, right_st])
    # |L R*|^2 = trace(L* L R* R), and an adjoint holds every square twice.
    return sum(
        0.5 * float(np.vdot(left.conj().T @ left, right.conj().T @ right).real)
        for left, right in [(left_st, right_st), dual]
    )


def _square(entries: np.ndarray) -> float:
    return float(np.square(entries).sum())
