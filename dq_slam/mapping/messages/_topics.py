"""The table of every topic that the intake receives. The node and a bag's replay both follow it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

from dq_slam.mapping.messages import _front_ends, _readings, _standard
from dq_slam.mapping.messages._rtabmap import WholeGraph, read_rtabmap
from dq_slam.mapping.model import Edge, Settings, prefixed

Received = (
    Edge
    | _standard.Odometry
    | _standard.Transform
    | _standard.Command
    | _readings.Reading
    | _readings.LaserScan
    | WholeGraph
)
Read = Callable[[bytes], Sequence[Received]]


class Role(Enum):
    """What a topic brings, which decides its QoS."""

    EDGES = auto()
    STREAM = auto()  # of a sensor or of odometry, which may be best effort
    TF = auto()
    STATIC_TF = auto()
    COMMAND = auto()  # it applies to all that was sent before it


class Topic(NamedTuple):
    """One topic that the node subscribes to."""

    name: str
    type: str
    role: Role
    read: Read
    parameter: str = ""  # what switches it on, if it is off by default


def shared_topics(settings: Settings) -> list[Topic]:
    """The topics that are switched on and belong to no one robot."""
    transforms, edges = _standard.TRANSFORMS, Role.EDGES
    space, slash, _ = settings.slam_toolbox_topic.rpartition("/")
    events = settings.slam_toolbox_topic and f"{space}{slash}new_node_event"
    front_ends: list[tuple[str, str, str, Callable[..., Sequence[Received]]]] = [
        ("rtabmap_topic", settings.rtabmap_topic, "rtabmap_msgs/msg/MapGraph", read_rtabmap),
        (
            "kimera_topic",
            settings.kimera_topic,
            "pose_graph_tools_msgs/msg/PoseGraph",
            _front_ends.read_kimera,
        ),
        (
            "slam_toolbox_topic",
            settings.slam_toolbox_topic,
            "slam_toolbox/msg/PoseGraph",
            _front_ends.read_slam_toolbox,
        ),
        ("slam_toolbox_topic", events, "slam_toolbox/msg/NewNodeEvent", _front_ends.read_new_node),
    ]
    topics = [
        Topic("/tf_static", transforms, Role.STATIC_TF, partial(_standard.read_tf, True)),
        Topic("/tf", transforms, Role.TF, partial(_standard.read_tf, False)),
        Topic(settings.edges_topic, _standard.ODOMETRY, edges, _standard.read_edge),
        Topic("edge_transforms", _standard.TRANSFORM, edges, _standard.read_edge_transform),
        Topic("edge_batches", transforms, edges, _standard.read_edge_batch),
        *(
            Topic(name, kind, edges, partial(read, settings=settings), parameter)
            for parameter, name, kind, read in front_ends
            if name
        ),
        Topic("remove_edges", transforms, Role.COMMAND, partial(_standard.read_commands, True)),
        Topic("trust_edges", transforms, Role.COMMAND, partial(_standard.read_commands, False)),
    ]
    return topics[:2] if settings.localize_only else topics  # nothing may change that map


def robot_topics(robot: str, settings: Settings) -> list[Topic]:
    """The topics of one robot that are switched on."""
    read_fix = partial(_readings.read_fix, delay=settings.gnss_delay)
    rows: list[tuple[str, str, Role, Callable[..., Sequence[Received]], str]] = [
        (settings.odom_topic, _standard.ODOMETRY, Role.STREAM, _standard.read_robot_odometry, ""),
        (settings.gnss_topic, _readings.NAV_SAT_FIX, Role.STREAM, read_fix, "gnss_topic"),
        (settings.imu_topic, _readings.IMU, Role.STREAM, _readings.read_imu, "imu_topic"),
        (settings.scan_topic, _readings.LASER_SCAN, Role.STREAM, _readings.read_scan, "scan_topic"),
        (
            "initialpose",
            _readings.POSE_WITH_COVARIANCE,
            Role.COMMAND,
            _readings.read_initial_pose,
            "",
        ),
    ]
    topics = [
        Topic(prefixed(robot, name), kind, role, partial(read, robot), parameter)
        for name, kind, role, read, parameter in rows
        if name and not (settings.localize_only and parameter in ("gnss_topic", "imu_topic"))
    ]
    if robot and settings.robots[:1] == (robot,):  # RViz's own topic is the first robot's
        topics.append(topics[-1]._replace(name="initialpose"))
    return topics
