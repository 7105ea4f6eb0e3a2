"""Check the arrays that callers give. The length of the last axis says what an array holds."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

DUAL, QUATERNION, POSE, DUAL_QUATERNION = 2, 4, 7, 8

_KINDS = {
    DUAL: "dual numbers (..., 2)",
    QUATERNION: "quaternions (..., 4)",
    POSE: "poses (..., 7)",
    DUAL_QUATERNION: "dual quaternions (..., 8)",
}


def as_real(value: ArrayLike, name: str) -> np.ndarray:
    """Return `value` as an array of finite floats, copied only if need be."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"got {array.dtype}")
        array = array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity")
    return array


def checked(value: ArrayLike, name: str, *lengths: int, axes: int = 1) -> np.ndarray:
    """Return finite floats with at least `axes` axes, the last of one of the given lengths."""
    array = as_real(value, name)
    if array.ndim == 0 or array.shape[-1] not in lengths:
        kinds = " or ".join(_KINDS[length] for length in lengths)
        raise ValueError(f"{name} must hold {kinds}, got shape {array.shape}")
    if array.ndim < axes:
        raise ValueError(f"{name} must have at least {axes} axes, got shape {array.shape}")
    return array


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The real dot product over the last axis, which is kept; for quaternions, sc(a* b)."""
    return np.einsum("...i,...i->...", a, b)[..., None]


def halves(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Views of the standard and the dual part."""
    middle = a.shape[-1] // 2
    return a[..., :middle], a[..., middle:]


def join(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Put two parts side by side on the last axis."""
    return np.concatenate([first, second], axis=-1)


def length(a: np.ndarray) -> np.ndarray:
    """The Euclidean length over the last axis, which is kept. It neither over- nor underflows."""
    size = np.sqrt(dot(a, a))
    if ((size > 1e-140) & (size < 1e140)).all():
        return size
    scale = np.abs(a).max(axis=-1, keepdims=True, initial=0.0)
    scaled = a / np.where(scale > 0, scale, 1.0)
    return scale * np.sqrt(dot(scaled, scaled))
