"""Move 6x6 matrices between ROS's axes, which are the source's, and ours, the target's."""

from __future__ import annotations

import numpy as np

from dq_slam.algebra import rotation_matrix
from dq_slam.graph import from_covariances, from_information, hold_in_plane, normalise_poses
from dq_slam.mapping.model._edge import MatrixForm

_AXES = np.arange(6)
_WEAKEST = 1e-9  # a direction with no information is sent with this share of its neighbours'


def to_source_axes(matrices: np.ndarray, poses: np.ndarray) -> np.ndarray:
    """Turn (m, 6, 6) covariances or information from the axes of (m, 7) poses to their frame's."""
    turn = _turn(poses)
    return turn @ matrices @ turn.transpose(0, 2, 1)


def to_information(
    matrices: np.ndarray, poses: np.ndarray, form: MatrixForm, planar: bool, default: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return information in the targets' axes, and a mask of the matrices that were repaired."""
    planar = planar or form is MatrixForm.PLANAR_COVARIANCE
    if form is MatrixForm.TARGET_INFORMATION:
        information, repaired = from_information(matrices, planar)
    else:
        information, repaired = from_covariances(matrices, planar, default)
    if form in (MatrixForm.SOURCE_COVARIANCE, MatrixForm.PLANAR_COVARIANCE):
        turn = _turn(normalise_poses(poses, planar))  # after inverting, so that free axes turn too
        information = turn.transpose(0, 2, 1) @ information @ turn
        information = (information + information.transpose(0, 2, 1)) / 2  # a journal keeps half
    return hold_in_plane(information) if planar else information, repaired


def to_ros_covariances(information: np.ndarray, poses: np.ndarray) -> np.ndarray:
    """Return the covariances that state this information. A free axis gets an infinite variance."""
    turned = to_source_axes(information, poses)
    weight = turned[:, _AXES, _AXES]
    strongest = weight.reshape(-1, 2, 3).max(axis=2).repeat(3, axis=1)
    free = weight <= 1e-15 * strongest  # no more than the rounding of the turn
    spread = np.where(free, 1.0, weight) ** -0.5 * ~free
    scale = spread[:, :, None] * spread[:, None, :]
    correlation = turned * scale
    correlation[:, _AXES, _AXES] = 1.0
    values, basis = np.linalg.eigh(correlation)
    covariances = (basis / values.clip(_WEAKEST)[:, None, :]) @ basis.transpose(0, 2, 1) * scale
    covariances[:, _AXES, _AXES] += np.where(free, np.inf, 0.0)
    return covariances


def _turn(poses: np.ndarray) -> np.ndarray:
    turn = np.zeros((len(poses), 6, 6))
    turn[:, :3, :3] = turn[:, 3:, 3:] = rotation_matrix(poses)
    return turn
