"""Checks on the arguments of the matrix functions."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.algebra import DUAL_QUATERNION, checked

_HERMITIAN_TOLERANCE = 1e-10  # of the largest component
_REAL = (float, int, np.floating, np.integer)


def as_matrix(a: ArrayLike, name: str) -> np.ndarray:
    """Check matrices (..., m, n, 8)."""
    a = checked(a, name, DUAL_QUATERNION, axes=3)
    if 0 in a.shape[-3:]:
        raise ValueError(f"{name} is empty: its shape is {a.shape}")
    return a


def as_indices(value: ArrayLike, size: int, name: str) -> np.ndarray:
    """Check integers from 0 to size - 1."""
    indices = np.asarray(value)
    if indices.size and indices.dtype.kind not in "iu":
        raise ValueError(f"{name} must hold integers, got {indices.dtype}")
    outside = indices[(indices < 0) | (indices >= size)]
    if outside.size:
        raise ValueError(f"{name} must hold indices from 0 to {size - 1}, got {outside[0]}")
    return indices.astype(np.int64)


def check_count(value: int, name: str) -> None:
    """Refuse anything but a positive integer."""
    if not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name} must be a positive integer, got {value!r}")


def check_tolerance(value: float, name: str) -> None:
    """Refuse anything but a finite number that is not negative."""
    if not isinstance(value, _REAL) or not 0 <= value < math.inf:
        raise ValueError(f"{name} must be finite and not negative, got {value!r}")


def check_shift(shift: float) -> None:
    """Refuse NaN and infinity."""
    if not isinstance(shift, _REAL) or not math.isfinite(shift):
        raise ValueError(f"shift must be finite, got {shift!r}")


def check_hermitian(
    excess: np.ndarray, scale: float | np.ndarray, place: Callable[[np.ndarray], tuple[int, int]]
) -> None:
    """Refuse a Q - Q* that is more than rounding. `place` maps an index in it to row and column."""
    wrong = np.abs(excess) > _HERMITIAN_TOLERANCE * scale
    if wrong.any():
        i, j = place(np.argwhere(wrong)[0])
        raise ValueError(f"Q is not Hermitian: entry ({i}, {j}) is not the conjugate of ({j}, {i})")
