"""What a prior means when it leaves axes free.

A prior's information is in the axes of its own pose, which is seldom exactly level. Read
literally, one that leaves yaw free would still say a little about the heading, and one on z alone
a little about x and y. Where nothing else observes those, that little would move the whole map. So
a prior that singles out its z axis is taken to mean the vertical.
"""

from __future__ import annotations

import numpy as np

from dq_slam.algebra import rotation_matrix

_UPRIGHT = np.sqrt(0.5)  # the cosine of 45 degrees: beyond it, another axis is nearer the vertical
_SINGULAR = 1e-12  # of the largest eigenvalue: rounding
# Yaw is free if its standard deviation is over half a turn, and far above the other angles'. Many
# drivers state a huge variance in place of an infinite one.
_HALF_A_TURN, _FAR_BELOW = np.pi**-2, 1e-3


def align_with_vertical(measured: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Turn the (k, 6, 6) information of 3D priors in place, so that their z means the vertical.

    Returns the (k, 3) axis about which each leaves rotation free, or zero where it has no one such.
    """
    up = rotation_matrix(measured)[:, 2]
    rotation = information[:, 3:, 3:]
    negligible = np.minimum(_HALF_A_TURN, _FAR_BELOW * np.einsum("kii->k", rotation))
    vertical = np.einsum("ki,kij,kj->k", up, rotation, up)
    yaw_free = (rotation[:, 2, 2] < negligible) & (rotation[:, 2, 2] <= vertical)
    # On a pose that lies on its side, as a camera's does, a heading alone leaves z free too.
    yaw_free &= vertical <= (1 - _FAR_BELOW) * np.einsum("kii->k", rotation)
    information[yaw_free, 5] = information[yaw_free, :, 5] = 0.0

    known = np.einsum("kii->ki", information).reshape(-1, 2, 3) > 0
    single = (known[:, :, 2] != known[:, :, :2].any(axis=2)) & is_upright(up)[:, None]
    single[:, 1] |= yaw_free
    turn = block_diagonal(np.where(single[:, :, None, None], levelling(up)[:, None], np.eye(3)))
    information[:] = turn @ information @ turn.transpose(0, 2, 1)

    values, basis = np.linalg.eigh(rotation)
    one_free = (values[:, 0] <= _SINGULAR * values[:, 2]) & (
        values[:, 1] > _SINGULAR * values[:, 2]
    )
    gravity = yaw_free | (vertical < negligible)
    axes = np.where(gravity[:, None], up, basis[:, :, 0] * one_free[:, None])
    across = np.tile(np.eye(6), (len(up), 1, 1))
    across[:, 3:, 3:] -= axes[:, :, None] * axes[:, None, :]
    information[:] = across @ information @ across
    information[:] = (information + information.transpose(0, 2, 1)) / 2
    return axes


def free_axes(
    priors: np.ndarray, measured: np.ndarray, information: np.ndarray, planar: bool
) -> np.ndarray | None:
    """Do `align_with_vertical` to the edges in an (m,) mask. Return (m, 3) axes, or None."""
    if planar or not priors.any():
        return None
    axes, matrices = np.zeros((len(priors), 3)), information[priors]
    axes[priors] = align_with_vertical(measured[priors], matrices)
    information[priors] = matrices
    return axes if axes.any() else None


def height_information(measured: np.ndarray, information: np.ndarray) -> np.ndarray:
    """The part of k priors' (k, 6, 6) information that is lost if their heights are not known."""
    x, y, z, w = measured[:, 3:].T
    up = np.array([2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)]).T
    pull = np.einsum("kij,kj->ki", information[:, :, :3], up)
    precision = np.einsum("ki,ki->k", pull[:, :3], up)
    stated = precision > _SINGULAR * np.einsum("kii->k", information[:, :3, :3])
    pull *= (stated / np.sqrt(precision.clip(1e-300)))[:, None]
    return pull[:, :, None] * pull[:, None, :]


def is_upright(up: np.ndarray) -> np.ndarray:
    """Whether z is the axis nearest to each of the (k, 3) verticals, or their opposites."""
    return np.abs(up[:, 2]) > _UPRIGHT


def levelling(up: np.ndarray) -> np.ndarray:
    """The (k, 3, 3) least rotations that lay the z axis along (k, 3) unit vectors, either way."""
    x, y, z = (up * np.copysign(1.0, up[:, 2:])).T
    return rotation_matrix(np.column_stack([0 * up, -y, x, 0 * z, 1 + z]))


def block_diagonal(blocks: np.ndarray) -> np.ndarray:
    """(k, 6, 6) matrices from (k, 2, 3, 3) blocks for translation and for rotation."""
    matrices = np.zeros((len(blocks), 6, 6))
    matrices[:, :3, :3], matrices[:, 3:, 3:] = blocks[:, 0], blocks[:, 1]
    return matrices
