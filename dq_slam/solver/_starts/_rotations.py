"""From any 3x3 matrix to the nearest rotation."""

from __future__ import annotations

import numpy as np


def nearest_rotations(matrices: np.ndarray, planar: bool) -> np.ndarray:
    """The (n, 4) quaternions qx qy qz qw of the rotations R that maximise trace(R' M).

    If planar, R turns about z and only the upper left 2x2 of each matrix is read.
    """
    m = matrices
    if planar:
        half = np.arctan2(m[:, 1, 0] - m[:, 0, 1], m[:, 0, 0] + m[:, 1, 1]) / 2
        return np.column_stack([np.zeros((len(m), 2)), np.sin(half), np.cos(half)])
    # The trace is a quadratic form in the quaternion, so its top eigenvector is the answer.
    trace = np.einsum("nii->n", m)
    form = np.empty((len(m), 4, 4))
    form[:, :3, :3] = m + m.transpose(0, 2, 1) - trace[:, None, None] * np.eye(3)
    form[:, 3, :3] = form[:, :3, 3] = m[:, [2, 0, 1], [1, 2, 0]] - m[:, [1, 2, 0], [2, 0, 1]]
    form[:, 3, 3] = trace
    return np.linalg.eigh(form)[1][:, :, -1]
