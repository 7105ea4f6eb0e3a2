"""The standard messages that carry edges and odometry."""

from __future__ import annotations

from enum import Enum, IntEnum, auto
from typing import NamedTuple

import numpy as np

from dq_slam.graph import GraphError, check_gravity
from dq_slam.mapping._cdr import Cursor, Floats
from dq_slam.mapping._track import is_pose

ODOMETRY = "nav_msgs/msg/Odometry"
TRANSFORM = "geometry_msgs/msg/TransformStamped"
TRANSFORMS = "tf2_msgs/msg/TFMessage"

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
    """An edge as it was heard, not yet checked."""

    source: str
    target: str
    stamp: int  # with the ends and the pose, it tells an edge from one that is sent again
    times: tuple[int, int]  # the latest that each end can have been made; 0 if unknown
    pose: Floats
    matrix: Floats = NO_COVARIANCE
    form: MatrixForm = MatrixForm.SOURCE_COVARIANCE
    kind: EdgeKind = EdgeKind.MEASURED
    lever_arm: Floats = (0.0, 0.0, 0.0)
    link: int = NO_LINK  # RTAB-Map's type of link


class Odometry(NamedTuple):
    """A robot's odometry: the pose of `child` in `frame`."""

    robot: str
    stamp: int
    frame: str
    child: str
    pose: Floats
    variance: float = 0.0  # the larger of those of x and y


class Transform(NamedTuple):
    """One transform of /tf or /tf_static, not yet checked."""

    parent: str
    child: str
    stamp: int
    pose: Floats
    static: bool


class Command(NamedTuple):
    """Remove, or else trust, the edges between two keys."""

    first: str
    second: str
    remove: bool


def gravity_edge(
    map_frame: str, key: str, stamp: int, time: int, up: np.ndarray, stddev: float
) -> Edge:
    """The edge of an upward direction in a key's axes."""
    edges = check_gravity([key], [up], stddev, False, map_frame)
    pose, matrix = (tuple(each.ravel().tolist()) for each in (edges.measured, edges.information))
    form = MatrixForm.TARGET_INFORMATION
    return Edge(map_frame, key, stamp, (time, time), pose, matrix, form, EdgeKind.GRAVITY)


def read_odometry(data: bytes) -> list[Edge]:
    """Read a nav_msgs/Odometry: the pose of its child frame in its header's frame."""
    cursor = Cursor(data)
    stamp, source = cursor.header()
    target, pose, covariance = cursor.text(), cursor.floats(7), cursor.floats(36)
    cursor.read("336x")  # the twist
    cursor.finish()
    return [Edge(source, target, stamp, (stamp, stamp), pose, covariance)]


def read_robot_odometry(robot: str, data: bytes) -> list[Odometry]:
    """Read a robot's own odometry. A quaternion of zeros says that it is lost."""
    ((frame, child, stamp, _, pose, covariance, *_),) = read_odometry(data)
    if any(pose[3:]) and not is_pose(pose):
        raise GraphError("odometry has a NaN, or no valid pose")
    variance = max(0.0, covariance[0], covariance[7])
    return [Odometry(robot, stamp, frame.lstrip("/"), child.lstrip("/"), pose, variance)]


def read_transform(data: bytes) -> list[Edge]:
    """Read a geometry_msgs/TransformStamped."""
    cursor = Cursor(data)
    edge = _transform(cursor)
    cursor.finish()
    return [edge]


def read_transforms(data: bytes) -> list[Edge]:
    """Read a tf2_msgs/TFMessage."""
    cursor = Cursor(data)
    edges = [_transform(cursor) for _ in cursor.items()]
    cursor.finish()
    return edges


def read_tf(static: bool, data: bytes) -> list[Transform]:
    """Read a message of /tf or of /tf_static."""
    return [
        Transform(each.source.lstrip("/"), each.target.lstrip("/"), each.stamp, each.pose, static)
        for each in read_transforms(data)
    ]


def read_commands(remove: bool, data: bytes) -> list[Command]:
    """Read a tf2_msgs/TFMessage of which each transform names two keys."""
    return [Command(each.source, each.target, remove) for each in read_transforms(data)]


def _transform(cursor: Cursor) -> Edge:
    stamp, source = cursor.header()
    return Edge(source, cursor.text(), stamp, (stamp, stamp), cursor.floats(7))
