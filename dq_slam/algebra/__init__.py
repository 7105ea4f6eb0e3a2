"""Dual numbers, quaternions, dual quaternions and poses, vectorised over leading axes."""

from dq_slam.algebra._poses import between, compose, from_pose, invert, rotation_matrix, to_pose
from dq_slam.algebra._products import conjugate, multiply
from dq_slam.algebra._projections import project_unit, project_unit_norm

__all__ = [
    "between",
    "compose",
    "conjugate",
    "from_pose",
    "invert",
    "multiply",
    "project_unit",
    "project_unit_norm",
    "rotation_matrix",
    "to_pose",
]
