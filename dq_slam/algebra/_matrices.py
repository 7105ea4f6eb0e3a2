"""Unit dual quaternions to and from 4x4 homogeneous matrices."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.algebra._arrays import as_real, join
from dq_slam.algebra._poses import from_pose, rotation_matrix, to_pose

_RIGID_TOLERANCE = 1e-3  # lets through a rotation that was printed to four decimals


def to_matrix(q: ArrayLike) -> np.ndarray:
    """The (..., 4, 4) matrices [[R, t], [0, 1]] of dual quaternions (..., 8)."""
    poses = to_pose(q)
    matrices = np.zeros((*poses.shape[:-1], 4, 4))
    matrices[..., :3, :3] = rotation_matrix(poses)
    matrices[..., :3, 3] = poses[..., :3]
    matrices[..., 3, 3] = 1.0
    return matrices


def from_matrix(matrices: ArrayLike) -> np.ndarray:
    """The unit dual quaternions (..., 8), with w >= 0, of matrices [[R, t], [0, 1]] (..., 4, 4).

    Raises:
        ValueError: A matrix is not a rigid motion, to within 1e-3.
    """
    matrices = as_real(matrices, "matrices")
    if matrices.shape[-2:] != (4, 4):
        raise ValueError(f"matrices must have shape (..., 4, 4), got {matrices.shape}")
    if (np.abs(matrices[..., 3, :] - [0, 0, 0, 1]) > _RIGID_TOLERANCE).any():
        raise ValueError("the last row of a rigid motion must be 0 0 0 1")
    rotation = matrices[..., :3, :3]
    mirror = rotation.swapaxes(-1, -2)
    skewed = np.abs(mirror @ rotation - np.eye(3)) > _RIGID_TOLERANCE
    if skewed.any() or (np.linalg.det(rotation) < 0).any():
        raise ValueError("the upper left 3x3 block is not a rotation: it scales, shears or mirrors")

    # 4 q q^T, in the order x y z w, is linear in R. Its largest row is the best multiple of q.
    trace = np.trace(rotation, axis1=-2, axis2=-1)
    outer = np.empty(matrices.shape)
    outer[..., :3, :3] = rotation + mirror + (1 - trace)[..., None, None] * np.eye(3)
    outer[..., 3, :3] = outer[..., :3, 3] = (rotation - mirror)[..., [2, 0, 1], [1, 2, 0]]
    outer[..., 3, 3] = 1 + trace
    best = np.diagonal(outer, axis1=-2, axis2=-1).argmax(axis=-1)
    turn = np.take_along_axis(outer, np.asarray(best)[..., None, None], axis=-2)[..., 0, :]
    return from_pose(join(matrices[..., :3, 3], np.where(turn[..., 3:] < 0, -turn, turn)))
