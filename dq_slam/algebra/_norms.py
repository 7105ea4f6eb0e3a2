"""Magnitudes of numbers, and norms of vectors and matrices (section 2)."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.algebra._arrays import (
    DUAL,
    DUAL_QUATERNION,
    QUATERNION,
    checked,
    dot,
    halves,
    join,
    length,
)

_AXES = {"2": 2, "2R": 2, "F": 3, "F*": 3, "FR": 3}


def magnitude(q: ArrayLike) -> np.ndarray:
    """|q|: dual numbers (..., 2) for dual quaternions, real numbers (...) for quaternions.

    For dual numbers it is the absolute value (..., 2).
    """
    q = checked(q, "q", DUAL, QUATERNION, DUAL_QUATERNION)
    return length(q)[..., 0] if q.shape[-1] == QUATERNION else _size(*halves(q), star=False)


def magnitude_star(q: ArrayLike) -> np.ndarray:
    """|q|* = |q_st| + |q_I|^2 / (2 |q_st|) e, (..., 2), of dual quaternions (..., 8)."""
    return _size(*halves(checked(q, "q", DUAL_QUATERNION)), star=True)


def norm(x: ArrayLike, kind: Literal["2", "2R", "F", "F*", "FR"] = "2") -> np.ndarray:
    """A norm of vectors (..., n, 8), "2" or "2R", or of matrices (..., m, n, 8), "F", "F*", "FR".

    "2R" and "FR" are the root of the sum of all squares, real numbers (...). The others are dual
    numbers (..., 2).
    """
    if kind not in _AXES:
        raise ValueError(f"kind must be one of {', '.join(map(repr, _AXES))}, got {kind!r}")
    axes = _AXES[kind]
    x = checked(x, "x", DUAL_QUATERNION, axes=axes)
    flat = (*x.shape[:-axes], 4 * math.prod(x.shape[-axes:-1]))
    standard, dual = (part.reshape(flat) for part in halves(x))
    if kind.endswith("R"):
        return np.hypot(length(standard), length(dual))[..., 0]
    return _size(standard, dual, star=kind == "F*")


def _size(standard: np.ndarray, dual: np.ndarray, star: bool) -> np.ndarray:
    size, dual_size = length(standard), length(dual)
    divisor = np.where(size > 0, size, 1.0)
    slope = dual_size * (dual_size / (2 * divisor)) if star else dot(standard / divisor, dual)
    return join(size, np.where(size > 0, slope, dual_size))
