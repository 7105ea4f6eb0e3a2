"""Hermitian matrices known only by their products."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.algebra._arrays import halves
from dq_slam.linalg._dense import adjoint, adjoint_product, as_hermitian


@dataclass(frozen=True)
class Operator:
    """An n x n dual quaternion matrix Q, given by its product. It is taken to be Hermitian.

    Attributes:
        size: n.
        apply: Maps a vector v (n, 8) to Q v (n, 8), and leaves v as it is.
        norm: The F^R-norm of Q, which scales the tolerance. If None, the eigenvalue does.
    """

    size: int
    apply: Callable[[np.ndarray], np.ndarray]
    norm: float | None = None

    def __post_init__(self) -> None:
        check_count(self.size, "size")
        if not callable(self.apply):
            raise ValueError(f"apply must be a function, got {type(self.apply).__name__}")
        if self.norm is not None:
            check_tolerance(self.norm, "norm")


def as_operator(q: ArrayLike | Operator) -> Operator:
    """Check one Hermitian matrix, and wrap it."""
    if isinstance(q, Operator):
        return q
    q = as_hermitian(q)
    if q.ndim != 3:
        raise ValueError(f"Q must be one matrix (n, n, 8), got shape {q.shape}")
    standard, dual = map(adjoint, halves(q))
    norm = math.sqrt(np.square(q).sum())
    return Operator(len(q), lambda v: adjoint_product(standard, dual, v[:, None])[:, 0], norm)


def check_count(value: int, name: str) -> None:
    """Refuse anything but a positive integer."""
    if not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name} must be a positive integer, got {value!r}")


def check_tolerance(value: float, name: str) -> None:
    """Refuse anything but a finite number that is not negative."""
    if not 0 <= value < math.inf:
        raise ValueError(f"{name} must be finite and not negative, got {value!r}")
