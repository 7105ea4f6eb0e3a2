"""The standard messages that carry edges and odometry."""

from __future__ import annotations

from typing import NamedTuple

from dq_slam.graph import GraphError
from dq_slam.mapping.messages._cdr import Cursor
from dq_slam.mapping.model import Edge, Floats, is_pose

ODOMETRY = "nav_msgs/msg/Odometry"
TRANSFORM = "geometry_msgs/msg/TransformStamped"
TRANSFORMS = "tf2_msgs/msg/TFMessage"


class Odometry(NamedTuple):
    """A robot's odometry: the pose of `child` in `frame`."""

    robot: str
    stamp: int
    frame: str
    child: str
    pose: Floats
    variance: float = 0.0  # the larger of those of x and y


class Transform(NamedTuple):
    """The pose of `child` in `parent`, not yet checked."""

    parent: str
    child: str
    stamp: int
    pose: Floats
    static: bool = False


class Command(NamedTuple):
    """Remove, or else trust, the edges between two keys."""

    first: str
    second: str
    remove: bool


def read_edge(data: bytes) -> list[Edge]:
    """Read a nav_msgs/Odometry as the edge from its header's frame to its child frame."""
    stamp, source, target, pose, covariance = _odometry_fields(data)
    return [Edge(source, target, stamp, (stamp, stamp), pose, covariance)]


def read_robot_odometry(robot: str, data: bytes) -> list[Odometry]:
    """Read a robot's own odometry. A quaternion of zeros says that it is lost."""
    stamp, frame, child, pose, covariance = _odometry_fields(data)
    if any(pose[3:]) and not is_pose(pose):
        raise GraphError("odometry has a NaN, or no valid pose")
    variance = max(0.0, covariance[0], covariance[7])
    return [Odometry(robot, stamp, frame.lstrip("/"), child.lstrip("/"), pose, variance)]


def read_edge_transform(data: bytes) -> list[Edge]:
    """Read a geometry_msgs/TransformStamped as an edge."""
    cursor = Cursor(data)
    edge = _as_edge(_transform(cursor))
    cursor.finish()
    return [edge]


def read_edge_batch(data: bytes) -> list[Edge]:
    """Read a tf2_msgs/TFMessage as edges."""
    return list(map(_as_edge, read_transforms(data)))


def read_tf(static: bool, data: bytes) -> list[Transform]:
    """Read a message of /tf or of /tf_static."""
    return [
        Transform(parent.lstrip("/"), child.lstrip("/"), stamp, pose, static)
        for parent, child, stamp, pose, _ in read_transforms(data)
    ]


def read_commands(remove: bool, data: bytes) -> list[Command]:
    """Read a tf2_msgs/TFMessage of which each transform names two keys."""
    return [Command(each.parent, each.child, remove) for each in read_transforms(data)]


def read_transforms(data: bytes) -> list[Transform]:
    """Read a tf2_msgs/TFMessage as it is."""
    cursor = Cursor(data)
    transforms = [_transform(cursor) for _ in cursor.items()]
    cursor.finish()
    return transforms


def _odometry_fields(data: bytes) -> tuple[int, str, str, Floats, Floats]:
    cursor = Cursor(data)
    fields = *cursor.header(), cursor.text(), cursor.floats(7), cursor.floats(36)
    cursor.read("336x")  # the twist
    cursor.finish()
    return fields


def _transform(cursor: Cursor) -> Transform:
    stamp, parent = cursor.header()
    return Transform(parent, cursor.text(), stamp, cursor.floats(7))


def _as_edge(transform: Transform) -> Edge:
    parent, child, stamp, pose, _ = transform
    return Edge(parent, child, stamp, (stamp, stamp), pose)
