"""Hermitian matrices known only by their products, and the way between the three forms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.algebra import multiply, norm
from dq_slam.linalg._checks import check_count, check_tolerance
from dq_slam.linalg._dense import as_hermitian, identity
from dq_slam.linalg._sparse import SparseMatrix, check_sparse_hermitian, sparse_product

# x _TIMES, as 8 x 8, is the real matrix that multiplies a dual quaternion by x on the right.
_TIMES = multiply(np.eye(8), np.eye(8)[:, None]).reshape(8, 64)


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


def as_operator(q: ArrayLike | SparseMatrix | Operator) -> Operator:
    """Check one Hermitian matrix, and wrap it."""
    if isinstance(q, Operator):
        return q
    if isinstance(q, SparseMatrix):
        check_sparse_hermitian(q)
        apply = partial(sparse_product, q.rows, q.columns, q.entries)
        return Operator(q.size, apply, float(norm(q.entries, "2R")))
    return dense_operator(as_single(q))


def dense_operator(q: np.ndarray) -> Operator:
    """Wrap an (n, n, 8) matrix, unchecked."""
    flat = q.reshape(len(q), -1)
    return Operator(len(q), lambda v: flat @ (v @ _TIMES).reshape(-1, 8), float(norm(q, "FR")))


def as_dense(q: ArrayLike | SparseMatrix | Operator) -> np.ndarray:
    """Check Hermitian matrices in any form, and return them as (..., n, n, 8)."""
    if isinstance(q, SparseMatrix):
        return as_hermitian(q.to_dense())
    if isinstance(q, Operator):
        return as_hermitian(np.stack([q.apply(unit) for unit in identity(q.size)], axis=1))
    return as_hermitian(q)


def as_single(q: ArrayLike | SparseMatrix | Operator) -> np.ndarray:
    """The same for exactly one matrix."""
    dense = as_dense(q)
    if dense.ndim != 3:
        raise ValueError(f"Q must be one matrix (n, n, 8), got shape {dense.shape}")
    return dense
