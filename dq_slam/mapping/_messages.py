"""The standard messages that carry edges and odometry."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

from dq_slam.graph import GraphError
from dq_slam.mapping._cdr import Cursor, Floats
from dq_slam.mapping._track import is_pose

ODOMETRY = "nav_msgs/msg/Odometry"
TRANSFORM = "geometry_msgs/msg/TransformStamped"
TRANSFORMS = "tf2_msgs/msg/TFMessage"

NO_COVARIANCE: Floats = (0.0,) * 36


class MatrixForm(Enum):
    """What an edge's 6x6 matrix is. Translation always comes first."""

    SOURCE_COVARIANCE = auto()  # in the source's axes, as ROS has it
    PLANAR_COVARIANCE = auto()  # the same, with only x, y and yaw stated
    TARGET_COVARIANCE = auto()  # in the target's axes, as GTSAM has it
    TARGET_INFORMATION = auto()
    KEYFRAME = auto()  # a target covariance, on an edge that we made from odometry


class Edge(NamedTuple):
    """An edge as it was heard, not yet checked."""

    source: str
    target: str
    stamp: int  # with the ends and the pose, it tells an edge from one that is sent again
    times: tuple[int, int]  # the latest that each end can have been made; 0 if unknown
    pose: Floats
    matrix: Floats = NO_COVARIANCE
    form: MatrixForm = MatrixForm.SOURCE_COVARIANCE


def read_odometry(data: bytes) -> list[Edge]:
    """Read a nav_msgs/Odometry: the pose of its child frame in its header's frame."""
    cursor = Cursor(data)
    stamp, source = cursor.header()
    target, pose, covariance = cursor.text(), cursor.floats(7), cursor.floats(36)
    cursor.read("336x")  # the twist
    cursor.finish()
    return [Edge(source, target, stamp, (stamp, stamp), pose, covariance)]


def read_robot_odometry(data: bytes, now: int) -> Edge | None:
    """Read a robot's own odometry, or return None if it is malformed. No stamp means `now`."""
    try:
        (odometry,) = read_odometry(data)
    except GraphError:
        return None
    return odometry._replace(stamp=odometry.stamp or now) if is_pose(odometry.pose) else None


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


def _transform(cursor: Cursor) -> Edge:
    stamp, source = cursor.header()
    return Edge(source, cursor.text(), stamp, (stamp, stamp), cursor.floats(7))
