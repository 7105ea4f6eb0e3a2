"""Dense dual quaternion matrices (..., m, n, 8), and their complex adjoints."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.algebra._arrays import DUAL_QUATERNION, checked, halves, join
from dq_slam.algebra._products import conjugate, from_complex, to_complex

HERMITIAN_TOLERANCE = 1e-10  # of the largest entry


def matmul(a: ArrayLike, b: ArrayLike) -> np.ndarray:
    """The product (..., m, n, 8) of matrices (..., m, k, 8) and (..., k, n, 8).

    A b of shape (k, 8) is a vector, and gives (..., m, 8).
    """
    a, b = as_matrix(a, "a"), checked(b, "b", DUAL_QUATERNION, axes=2)
    right = b[:, None] if b.ndim == 2 else b
    if a.shape[-2] != right.shape[-3]:
        raise ValueError(f"cannot multiply matrices of shapes {a.shape} and {b.shape}")
    a_st, a_du = map(adjoint, halves(a))
    product = adjoint_product(a_st, a_du, right)
    return product[..., 0, :] if b.ndim == 2 else product


def conjugate_transpose(a: ArrayLike) -> np.ndarray:
    """The matrices A*, (..., n, m, 8), of A (..., m, n, 8)."""
    return conjugate(as_matrix(a, "a")).swapaxes(-2, -3)


def as_matrix(a: ArrayLike, name: str) -> np.ndarray:
    """Check matrices (..., m, n, 8)."""
    a = checked(a, name, DUAL_QUATERNION, axes=3)
    if 0 in a.shape[-3:]:
        raise ValueError(f"{name} is empty: its shape is {a.shape}")
    return a


def as_hermitian(q: ArrayLike) -> np.ndarray:
    """Check Hermitian matrices (..., n, n, 8), and remove what rounding left of an asymmetry."""
    q = as_matrix(q, "Q")
    if q.shape[-3] != q.shape[-2]:
        raise ValueError(f"Q must be square, (n, n, 8), got shape {q.shape}")
    mirror = conjugate_transpose(q)
    scale = np.abs(q).max(axis=(-3, -2, -1), keepdims=True)
    wrong = np.abs(q - mirror) > HERMITIAN_TOLERANCE * scale
    if wrong.any():
        raise not_hermitian(*np.argwhere(wrong)[0, -3:-1])
    return 0.5 * (q + mirror)


def not_hermitian(i: int, j: int) -> ValueError:
    """The error for an entry that its mirror image contradicts."""
    return ValueError(f"Q is not Hermitian: entry ({i}, {j}) is not the conjugate of ({j}, {i})")


def adjoint(q: np.ndarray) -> np.ndarray:
    """The complex (..., 2m, 2n) matrices [[A, B], [-conj B, conj A]] of A + B j, (..., m, n, 4).

    The map keeps sums, products and conjugate transposes, so LAPACK can do the work.
    """
    left = to_columns(q)
    return np.concatenate([left, partners(left)], axis=-1)


def to_columns(q: np.ndarray) -> np.ndarray:
    """The left half (..., 2m, n) of the adjoint, which determines it."""
    a, b = to_complex(q)
    return np.concatenate([a, -b.conj()], axis=-2)


def from_columns(columns: np.ndarray) -> np.ndarray:
    """The inverse of `to_columns`."""
    m = columns.shape[-2] // 2
    return from_complex(columns[..., :m, :], -columns[..., m:, :].conj())


def partners(columns: np.ndarray) -> np.ndarray:
    """The right half of the adjoint, given the left: each column times j."""
    m = columns.shape[-2] // 2
    return np.concatenate([-columns[..., m:, :], columns[..., :m, :]], axis=-2).conj()


def adjoint_product(standard: np.ndarray, dual: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A b, for A given by the adjoints of its two parts, dense or sparse."""
    b_st, b_du = map(to_columns, halves(b))
    return join(from_columns(standard @ b_st), from_columns(standard @ b_du + dual @ b_st))
