"""Dense dual quaternion matrices (..., m, n, 8), and their complex adjoints."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.algebra import (
    DUAL_QUATERNION,
    checked,
    conjugate,
    from_complex,
    halves,
    join,
    multiply,
    to_complex,
)
from dq_slam.linalg._checks import as_matrix, check_hermitian


def matmul(a: ArrayLike, b: ArrayLike) -> np.ndarray:
    """The product (..., m, n, 8) of matrices (..., m, k, 8) and (..., k, n, 8).

    A b of shape (k, 8) is a vector, and gives (..., m, 8).
    """
    a, b = as_matrix(a, "a"), checked(b, "b", DUAL_QUATERNION, axes=2)
    right = b[:, None] if b.ndim == 2 else b
    if a.shape[-2] != right.shape[-3]:
        raise ValueError(f"cannot multiply matrices of shapes {a.shape} and {b.shape}")
    (a_st, a_du), (b_st, b_du) = map(adjoint, halves(a)), map(to_columns, halves(right))
    product = join(from_columns(a_st @ b_st), from_columns(a_st @ b_du + a_du @ b_st))
    return product[..., 0, :] if b.ndim == 2 else product


def conjugate_transpose(a: ArrayLike) -> np.ndarray:
    """The matrices A*, (..., n, m, 8), of A (..., m, n, 8)."""
    return conjugate(as_matrix(a, "a")).swapaxes(-2, -3)


def rank_one(value: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """The matrices lambda u u*, (..., n, n, 8), of lambda (..., 2) and u (..., n, 8)."""
    scaled = multiply(vector, value[..., None, :])
    return multiply(scaled[..., :, None, :], conjugate(vector)[..., None, :, :])


def identity(size: int) -> np.ndarray:
    """The (n, n, 8) identity."""
    return np.eye(size)[..., None] * np.eye(8)[0]


def as_hermitian(q: ArrayLike) -> np.ndarray:
    """Check Hermitian matrices (..., n, n, 8), and remove what rounding left of an asymmetry."""
    q = as_matrix(q, "Q")
    if q.shape[-3] != q.shape[-2]:
        raise ValueError(f"Q must be square, (n, n, 8), got shape {q.shape}")
    mirror = conjugate_transpose(q)
    scale = np.abs(q).max(axis=(-3, -2, -1), keepdims=True)
    check_hermitian(q - mirror, scale, lambda at: (at[-3], at[-2]))
    return 0.5 * (q + mirror)


def adjoint(q: np.ndarray) -> np.ndarray:
    """The complex (..., 2m, 2n) matrices [[A, B], [-conj B, conj A]] of A + B j, (..., m, n, 4).

    The map keeps sums, products and conjugate transposes, so LAPACK can do the work.
    """
    return widen(to_columns(q))


def to_columns(q: np.ndarray) -> np.ndarray:
    """The left half (..., 2m, n) of the adjoint, which determines it."""
    a, b = to_complex(q)
    return np.concatenate([a, -b.conj()], axis=-2)


def from_columns(columns: np.ndarray) -> np.ndarray:
    """The inverse of `to_columns`."""
    m = columns.shape[-2] // 2
    return from_complex(columns[..., :m, :], -columns[..., m:, :].conj())


def widen(columns: np.ndarray) -> np.ndarray:
    """The whole adjoint, given its left half: those columns, then each of them times j."""
    m = columns.shape[-2] // 2
    partners = np.concatenate([-columns[..., m:, :], columns[..., :m, :]], axis=-2).conj()
    return np.concatenate([columns, partners], axis=-1)
