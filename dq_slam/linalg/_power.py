"""Algorithm 1: the power method.

The solver runs this on up to a million entries, so a step is a few passes over whole arrays, and
none wakes the threads of BLAS, which costs more than a small step takes. Inside, a vector is
(2, 4n): its standard part, then its dual part, each contiguous.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.linalg._checks import check_count, check_shift, check_tolerance
from dq_slam.linalg._operator import Operator, as_operator
from dq_slam.linalg._recovery import recover
from dq_slam.linalg._sparse import SparseMatrix

_QUATERNION = np.dtype((np.void, 32))  # moves four floats as one item
_ONE_THREAD = 10_000  # OpenBLAS keeps a dot product this long on the calling thread
_SMALLEST = 1e-140  # below this a residual underflows, and would pass for convergence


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
    Q: ArrayLike | SparseMatrix | Operator,
    start: ArrayLike | None = None,
    *,
    max_iterations: int = 1000,
    tolerance: float = 1e-10,
    shift: float = 0.0,
    recover_dual: bool = False,
) -> PowerResult:
    """Find the eigenpair of a Hermitian matrix whose standard part is largest in size.

    Args:
        Q: (n, n, 8), a SparseMatrix or an Operator.
        start: (n, 8), not orthogonal to the eigenvector. The default is random but seeded.
        max_iterations: The most steps to take.
        tolerance: Stop when the residual is at most this times the F^R-norm of Q, or, for an
            Operator with no norm, times the size of the (shifted) eigenvalue.
        shift: Iterate on Q + shift I, and take the shift off the result. It settles a tie between
            eigenvalues of opposite sign (Assumption A), in favour of its own sign.
        recover_dual: Iterate until the standard part has converged, then solve for the dual part.
            This also works where dominant eigenvalues differ in their dual parts alone.

    Raises:
        ValueError: Q is not Hermitian, a shape is wrong, or there is a NaN.
    """
    operator = as_operator(Q)
    check_count(max_iterations, "max_iterations")
    check_tolerance(tolerance, "tolerance")
    check_shift(shift)
    if start is None:
        start = np.random.default_rng(0).standard_normal((operator.size, 8))
    result, settled = _iterate(operator, start, max_iterations, tolerance, shift, recover_dual)
    if not (recover_dual and settled):
        return result
    vector = recover(operator, result.value[0], result.vector, shift, tolerance, max_iterations)
    tested, _ = _iterate(operator, vector, 1, tolerance, shift, False)
    residuals = np.r_[result.residuals, tested.residuals]
    return replace(tested, iterations=len(residuals), residuals=residuals)


def _iterate(
    operator: Operator,
    start: ArrayLike,
    steps: int,
    tolerance: float,
    shift: float,
    standard_only: bool,
) -> tuple[PowerResult, bool]:
    """Run the loop. Also say whether it stopped by its own test."""
    v = _split(start, operator.size, "start")
    if not _normalise(v, "start"):
        raise ValueError("start is zero")
    following = _join(v)
    residuals = []
    for _ in range(steps):
        vector = following
        y = _split(operator.apply(vector), operator.size, "the product Q v")
        value = _dot(v[0], y[0]), _dot(v[0], y[1]) + _dot(v[1], y[0])
        if not math.isfinite(sum(value)):
            raise ValueError("the product Q v holds NaN or infinity")
        shifted = y + shift * v if shift else y  # the test is on Q itself, which a shift would blur
        errors = _errors(v, y, value)
        residuals.append(math.hypot(*errors))
        v, standard = shifted, abs(value[0] + shift)
        following = _join(v) if _normalise(v, "the product Q v") else vector
        scale = math.hypot(standard, value[1]) if operator.norm is None else operator.norm
        if 0 < scale < _SMALLEST:
            raise ValueError(f"Q is too small to square, at {scale:.0e}: scale it up")
        converged = bool(residuals[-1] <= tolerance * scale)
        settled = converged or (standard_only and errors[0] <= tolerance * standard)
        if settled:
            break
    found, history = np.array(value), np.array(residuals)
    return PowerResult(found, vector, converged, len(history), history, following), settled


def _split(vector: ArrayLike, size: int, name: str) -> np.ndarray:
    if np.iscomplexobj(vector):
        raise ValueError(f"{name} must be an array of real numbers")
    vector = np.ascontiguousarray(vector, dtype=float)
    if vector.shape != (size, 8):
        raise ValueError(f"{name} must have shape ({size}, 8), got {vector.shape}")
    return vector.view(_QUATERNION).T.copy().view(float)


def _join(v: np.ndarray) -> np.ndarray:
    vector = np.empty((v.shape[1] // 4, 2), _QUATERNION)
    vector[:, 0], vector[:, 1] = v.view(_QUATERNION)
    return vector.view(float)


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    return float(a.dot(b) if a.size <= _ONE_THREAD else np.einsum("i,i", a, b))


def _errors(v: np.ndarray, y: np.ndarray, value: tuple[float, float]) -> tuple[float, float]:
    """The lengths of the two parts of y - v lambda. Overwrites v."""
    cross = v[0] * value[1]
    v *= value[0]
    v[1] += cross
    v -= y
    return math.sqrt(_dot(v[0], v[0])), math.sqrt(_dot(v[1], v[1]))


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
