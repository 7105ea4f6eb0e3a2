"""The exponential, the logarithm and screw interpolation."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.algebra._arrays import DUAL_QUATERNION, as_real, checked, dot, halves, length
from dq_slam.algebra._norms import magnitude
from dq_slam.algebra._poses import as_motion
from dq_slam.algebra._products import conjugate, multiply


def exp(q: ArrayLike) -> np.ndarray:
    """The exponentials of dual quaternions (..., 8).

    exp((w + v e) / 2), for vector quaternions w and v, is the unit dual quaternion of a motion
    that keeps the angular velocity w and the linear velocity v for unit time.
    """
    real, axis, real_du, axis_du = _pieces(checked(q, "q", DUAL_QUATERNION))
    angle, along = length(axis), dot(axis, axis_du)
    sinc = np.sinc(angle / np.pi)
    standard = np.concatenate([np.cos(angle), sinc * axis], axis=-1)
    vector = sinc * axis_du + _bend(angle) * along * axis
    dual = np.concatenate([-sinc * along, vector], axis=-1) + real_du * standard
    return np.exp(real) * np.concatenate([standard, dual], axis=-1)


def log(q: ArrayLike) -> np.ndarray:
    """The principal logarithms of dual quaternions (..., 8), so that exp(log(q)) = q.

    q and -q are one pose; the one with w >= 0 gives the shorter screw.

    Raises:
        ValueError: A standard part is zero or a negative real number.
    """
    cosine, vector, cosine_du, vector_du = _pieces(as_motion(q, "q"))
    sine = length(vector)
    if ((sine == 0) & (cosine < 0)).any():
        raise ValueError("log is undefined where the standard part is a negative real; negate q")
    angle = np.arctan2(sine, cosine)
    sinc = np.divide(sine, angle, out=np.ones_like(sine), where=sine > 0)
    axis = vector / sinc
    along = cosine * dot(axis, vector_du) - angle * sine * cosine_du
    axis_du = (vector_du - _bend(angle) * along * axis) / sinc
    size, size_du = halves(magnitude(q))
    return np.concatenate([np.log(size), axis, size_du / size, axis_du], axis=-1)


def interpolate(a: ArrayLike, b: ArrayLike, fraction: ArrayLike) -> np.ndarray:
    """Move from unit dual quaternions a (..., 8) towards b along the shorter screw (ScLERP).

    `fraction` (...) is 0 at a and 1 at b or -b; other values carry on along the screw.
    """
    a = as_motion(a, "a")
    step = multiply(conjugate(a), as_motion(b, "b"))
    screw = log(np.where(step[..., :1] < 0, -step, step))
    return multiply(a, exp(as_real(fraction, "fraction")[..., None] * screw))


def _pieces(q: np.ndarray) -> list[np.ndarray]:
    """The scalar and the vector of the standard part, then of the dual part."""
    return np.split(q, [1, 4, 5], axis=-1)


def _bend(angle: np.ndarray) -> np.ndarray:
    """(cos x - sin x / x) / x^2, by its series where that cancels."""
    square = angle * angle
    series = -1 / 3 + square * (1 / 30 - square / 840)
    closed = np.cos(angle) - np.sinc(angle / np.pi)
    return np.divide(closed, square, out=series, where=angle > 1e-2)
