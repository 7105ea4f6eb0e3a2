"""One edge, in the form that every reader and every sensor gives it to the intake."""

from __future__ import annotations

from enum import Enum, IntEnum, auto
from typing import NamedTuple

import numpy as np

from dq_slam.graph import check_gravity
from dq_slam.mapping.model._poses import Floats

NO_COVARIANCE: Floats = (0.0,) * 36
NO_LINK = -1


class MatrixForm(Enum):
    """What an edge's 6x6 matrix is. Translation always comes first."""

    SOURCE_COVARIANCE = auto()  # in the source's axes, as ROS has it
    PLANAR_COVARIANCE = auto()  # the same, with only x, y and yaw stated
    TARGET_COVARIANCE = auto()  # in the target's axes, as GTSAM has it
    TARGET_INFORMATION = auto()
    KEYFRAME = auto()  # a target covariance, on an edge that we made from odometry


class EdgeKind(IntEnum):
    """Where an edge comes from. The journal stores these values."""

    MEASURED = 0  # by a front end, or by the odometry between our own keyframes
    UNTIMED = 1  # the same, under a stamp that is not its keyframe's
    SIGHTING = 2  # its target is a landmark
    FIX = 3
    GRAVITY = 4
    BRIDGE = 5  # odometry, where the front end gave no edge
    INITIAL_POSE = 6  # of the robot that starts the map
    RELOCALISATION = 7  # an initialpose of a later run, or of another robot


class Edge(NamedTuple):
    """An edge that has not been checked yet. Its stamps are in nanoseconds."""

    source: str
    target: str
    stamp: int  # when it was measured; 0 if it is not stamped, or is sent under changing stamps
    # The latest that each end can have been made, or 0. A fix has its stamp for the map's end.
    times: tuple[int, int]
    pose: Floats
    matrix: Floats = NO_COVARIANCE
    form: MatrixForm = MatrixForm.SOURCE_COVARIANCE
    kind: EdgeKind = EdgeKind.MEASURED
    lever_arm: Floats = (0.0, 0.0, 0.0)
    link: int = NO_LINK  # RTAB-Map's type of link
    revision: int = 0  # tells an edge with no stamp from an equal one that has been removed
    sensor: str = ""  # the frame of a reading, which tells it from another sensor's of its stamp


def gravity_edge(
    map_frame: str, key: str, stamp: int, time: int, up: np.ndarray, stddev: float
) -> Edge:
    """The edge of an upward direction in a key's axes."""
    edges = check_gravity([key], [up], stddev, False, map_frame)
    pose, matrix = (tuple(each.ravel().tolist()) for each in (edges.measured, edges.information))
    form = MatrixForm.TARGET_INFORMATION
    return Edge(map_frame, key, stamp, (time, time), pose, matrix, form, EdgeKind.GRAVITY)
