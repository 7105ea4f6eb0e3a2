"""Products and conjugates of dual numbers, quaternions and dual quaternions."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.algebra._arrays import DUAL, DUAL_QUATERNION, QUATERNION, checked, halves, join

_CONJUGATE = np.array([1.0, -1.0, -1.0, -1.0, 1.0, -1.0, -1.0, -1.0])


def multiply(a: ArrayLike, b: ArrayLike) -> np.ndarray:
    """The product a b of dual numbers (..., 2), quaternions (..., 4) or dual quaternions (..., 8).

    Leading axes broadcast. Factors of different kinds give a dual quaternion.
    """
    a = checked(a, "a", DUAL, QUATERNION, DUAL_QUATERNION)
    b = checked(b, "b", DUAL, QUATERNION, DUAL_QUATERNION)
    if a.shape[-1] == b.shape[-1] == QUATERNION:
        return hamilton(a, b)
    product = np.multiply if DUAL in (a.shape[-1], b.shape[-1]) else hamilton
    (a_st, a_du), (b_st, b_du) = parts(a), parts(b)
    return join(product(a_st, b_st), product(a_st, b_du) + product(a_du, b_st))


def conjugate(q: ArrayLike) -> np.ndarray:
    """The conjugate q* of quaternions (..., 4) or dual quaternions (..., 8)."""
    q = checked(q, "q", QUATERNION, DUAL_QUATERNION)
    return q * _CONJUGATE[: q.shape[-1]]


def hamilton(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """The product of (..., 4) quaternions w x y z, unchecked."""
    (a, b), (c, d) = to_complex(p), to_complex(q)
    return from_complex(a * c - b * d.conj(), a * d + b * c.conj())


def to_complex(q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write (..., 4) quaternions as a + b j, with a = w + x i and b = y + z i."""
    pairs = np.ascontiguousarray(q).view(complex)
    return pairs[..., 0], pairs[..., 1]


def from_complex(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The (..., 4) quaternions a + b j."""
    pairs = np.empty((*np.shape(a), 2), complex)
    pairs[..., 0], pairs[..., 1] = a, b
    return pairs.view(float)


def parts(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The standard and the dual part; a quaternion's dual part is zero."""
    return (a, np.zeros(QUATERNION)) if a.shape[-1] == QUATERNION else halves(a)
