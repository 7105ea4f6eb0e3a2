"""Algorithm 1: the power method.

The solver runs this on up to a million entries, so a step is a few passes over whole arrays, and
none goes through BLAS, whose threads cost more to wake than a small step takes. Inside, a vector is
(2, 4n): its standard part, then its dual part, each contiguous.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.linalg._operator import Operator, as_operator, check_count, check_tolerance

_QUATERNION = np.dtype((np.void, 32))  # moves four floats as one item


@dataclass(frozen=True, eq=False)
class PowerResult:
    """What `power_method` found.

    Attributes:
        value: (2,) the eigenvalue v* Q v, a dual number.
        vector: (n, 8) the eigenvector v, of unit 2-norm.
        converged: Whether this very pair met the tolerance, in both parts.
        iterations: The number of power steps.
        residuals: The 2^R-norm of Q v - v lambda at each step; the last is this pair's.
        next_vector: (n, 8) the iterate after `vector`: the last product, normalised but untested.
    """

    value: np.ndarray
    vector: np.ndarray
    converged: bool
    iterations: int
    residuals: np.ndarray
    next_vector: np.ndarray


def power_method(
    Q: ArrayLike | Operator,
    start: ArrayLike | None = None,
    *,
    max_iterations: int = 1000,
    tolerance: float = 1e-10,
) -> PowerResult:
    """Find the eigenpair of a Hermitian matrix whose standard part is largest in size."""
    operator = as_operator(Q)
    check_count(max_iterations, "max_iterations")
    check_tolerance(tolerance, "tolerance")
    if start is None:
        start = np.random.default_rng(0).standard_normal((operator.size, 8))
    v = _split(start, operator.size, "start")
    if not _normalise(v, "start"):
        raise ValueError("start is zero")
    following = _join(v)
    residuals = []
    for _ in range(max_iterations):
        vector = following
        y = _split(operator.apply(vector), operator.size, "the product Q v")
        value = _dot(v[0], y[0]), _dot(v[0], y[1]) + _dot(v[1], y[0])
        residuals.append(_residual(v, y, value))
        v = y
        following = _join(v) if _normalise(v, "the product Q v") else vector
        scale = math.hypot(*value) if operator.norm is None else operator.norm
        converged = residuals[-1] <= tolerance * scale
        if converged:
            break
    return PowerResult(
        np.array(value), vector, converged, len(residuals), np.array(residuals), following
    )


def _split(vector: ArrayLike, size: int, name: str) -> np.ndarray:
    vector = np.ascontiguousarray(vector, dtype=float)
    if vector.shape != (size, 8):
        raise ValueError(f"{name} must have shape ({size}, 8), got {vector.shape}")
    return vector.view(_QUATERNION).T.copy().view(float)


def _join(v: np.ndarray) -> np.ndarray:
    vector = np.empty((v.shape[1] // 4, 2), _QUATERNION)
    vector[:, 0], vector[:, 1] = v.view(_QUATERNION)
    return vector.view(float)


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.einsum("i,i", a, b))


def _residual(v: np.ndarray, y: np.ndarray, value: tuple[float, float]) -> float:
    """The 2^R-norm of y - v lambda. Overwrites v."""
    cross = v[0] * value[1]
    v *= value[0]
    v[1] += cross
    v -= y
    return math.sqrt(_dot(v.ravel(), v.ravel()))


def _normalise(v: np.ndarray, name: str) -> bool:
    """Do `project_unit_norm` in place, unless v is zero."""
    square, cross = _dot(v[0], v[0]), _dot(v[0], v[1])
    if not math.isfinite(square + cross):
        raise ValueError(f"{name} holds NaN or infinity, or is too large to square")
    if square == 0:
        v[0], v[1] = v[1], 0.0
        square = _dot(v[0], v[0])
        if square == 0:
            return False
    v[1] -= v[0] * (cross / square)
    v *= 1 / math.sqrt(square)
    return True
