"""Division, square root and the total order (section 2.1)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.algebra._arrays import DUAL, DUAL_QUATERNION, QUATERNION, checked, halves, join, length
from dq_slam.algebra._products import conjugate, hamilton, parts


def divide(a: ArrayLike, b: ArrayLike) -> np.ndarray:
    """The quotient c with c b = a, for any of the kinds that `multiply` takes.

    Where both standard parts are zero, c is a_I / b_I. Its dual part is then arbitrary, and is 0.

    Raises:
        ValueError: b is zero, or b is infinitesimal and a is not.
    """
    a = checked(a, "a", DUAL, QUATERNION, DUAL_QUATERNION)
    b = checked(b, "b", DUAL, QUATERNION, DUAL_QUATERNION)
    if not b.any(axis=-1).all():
        raise ValueError("division by zero is undefined")
    (a_st, a_du), (b_st, b_du) = parts(a), parts(b)
    appreciable = b_st.any(axis=-1, keepdims=True)
    if (a_st.any(axis=-1, keepdims=True) & ~appreciable).any():
        raise ValueError("division of an appreciable number by an infinitesimal one is undefined")
    a_st, a_du = np.where(appreciable, a_st, a_du), np.where(appreciable, a_du, 0.0)
    b_st, b_du = np.where(appreciable, b_st, b_du), np.where(appreciable, b_du, 0.0)
    if b.shape[-1] == DUAL:
        standard = a_st / b_st
        return join(standard, (a_du - standard * b_du) / b_st)
    if a.shape[-1] == DUAL:
        a_st, a_du = a_st * [1, 0, 0, 0], a_du * [1, 0, 0, 0]
    size = length(b_st)
    inverse = conjugate(b_st) / size / size
    standard = hamilton(a_st, inverse)
    if a.shape[-1] == b.shape[-1] == QUATERNION:
        return standard
    return join(standard, hamilton(a_du - hamilton(standard, b_du), inverse))


def sqrt(a: ArrayLike) -> np.ndarray:
    """The square roots of dual numbers (..., 2).

    Raises:
        ValueError: A number is negative, or infinitesimal but not zero: no square equals it.
    """
    standard, dual = halves(checked(a, "a", DUAL))
    if (standard < 0).any():
        raise ValueError("the square root of a negative dual number is undefined")
    if ((standard == 0) & (dual != 0)).any():
        raise ValueError("the square root of an infinitesimal dual number is undefined")
    root = np.sqrt(standard)
    return join(root, dual / np.where(root > 0, 2 * root, 1.0))


def compare(a: ArrayLike, b: ArrayLike) -> np.ndarray:
    """-1, 0 or 1, (...), as dual numbers a (..., 2) are below, equal to or above b.

    The standard parts decide, and the dual parts break a tie.
    """
    a, b = checked(a, "a", DUAL), checked(b, "b", DUAL)
    signs = (a > b).astype(int) - (a < b)
    return np.where(signs[..., 0] != 0, signs[..., 0], signs[..., 1])
