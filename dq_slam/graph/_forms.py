"""Poses as 4x4 matrices or as x, y and yaw, and the 3x3 matrices that go with the latter."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.algebra import rotation_matrix
from dq_slam.graph._information import PLANAR_AXES
from dq_slam.graph._validation import GraphError, as_rows

_RIGID = 1e-3  # what float32 and a few decimals leave of an orthonormal matrix


def as_poses(values: ArrayLike, count: int, name: str) -> np.ndarray:
    """(count, 7) poses from those, from (count, 4, 4) matrices or from (count, 3) x, y and yaw."""
    shape = _row_shape(values)
    if shape == (3,):
        rows = as_rows(values, count, shape, name)
        with np.errstate(invalid="ignore"):
            turn = np.sin(rows[:, 2] / 2), np.cos(rows[:, 2] / 2)
        return np.column_stack([rows[:, :2], np.zeros((count, 3)), *turn])
    if shape != (4, 4):
        return as_rows(values, count, (7,), name)
    from scipy.spatial.transform import Rotation

    matrices = as_rows(values, count, shape, name)
    axes = matrices[:, :3, :3]
    with np.errstate(all="ignore"):
        errors = np.c_[
            (axes @ axes.transpose(0, 2, 1) - np.eye(3)).reshape(-1, 9),
            matrices[:, 3] - np.eye(4)[3],
        ]
        rigid = (np.abs(errors) < _RIGID).all(axis=1) & (np.linalg.det(axes) > 0)
    for row in np.flatnonzero(~rigid):
        wanted = "a rotation beside a translation, over the row 0 0 0 1"
        raise GraphError(f"{name}: matrix {row} is no rigid motion: expected {wanted}")
    return np.hstack([matrices[:, :3, 3], Rotation.from_matrix(axes.copy()).as_quat()])


def as_spatial(values: ArrayLike, count: int, name: str) -> np.ndarray:
    """(count, 6, 6) covariances or information, from those or from (count, 3, 3) of x, y and yaw.

    The height is then as sure as the position, and the tilt as sure as the yaw.
    """
    if _row_shape(values) != (3, 3):
        return as_rows(values, count, (6, 6), name)
    matrices = np.zeros((count, 6, 6))
    matrices[:, PLANAR_AXES[:, None], PLANAR_AXES] = as_rows(values, count, (3, 3), name)
    return hold_in_plane(matrices)


def hold_in_plane(matrices: np.ndarray) -> np.ndarray:
    """Make planar (m, 6, 6) matrices as firm in z, roll and pitch, for a 3D solve."""
    held = matrices.copy()
    held[:, 2, 2] = (held[:, 0, 0] + held[:, 1, 1]) / 2
    held[:, 3, 3] = held[:, 4, 4] = held[:, 5, 5]
    return held


def to_matrices(poses: np.ndarray) -> np.ndarray:
    """(n, 4, 4) from (n, 7)."""
    matrices = np.tile(np.eye(4), (len(poses), 1, 1))
    matrices[:, :3, :3], matrices[:, :3, 3] = rotation_matrix(poses), poses[:, :3]
    return matrices


def to_xy_yaw(poses: np.ndarray) -> np.ndarray:
    """(n, 3) from (n, 7), as seen from above."""
    axes = rotation_matrix(poses)
    return np.column_stack([poses[:, :2], np.arctan2(axes[:, 1, 0], axes[:, 0, 0])])


def _row_shape(values: ArrayLike) -> tuple[int, ...]:
    try:
        return np.shape(values[0])  # type: ignore[index, arg-type]
    except (TypeError, ValueError, LookupError):
        return ()
