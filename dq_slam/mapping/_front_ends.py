"""The graph messages of other front ends, and the table of every topic that brings edges.

These front ends send their whole graph again and again under new stamps, or one edge under two.
So their edges get the stamp 0, and are told apart by their ends and pose alone.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import NamedTuple

from dq_slam.graph import PLANAR_AXES
from dq_slam.mapping import _messages
from dq_slam.mapping._cdr import Cursor, Floats
from dq_slam.mapping._messages import Edge, MatrixForm
from dq_slam.mapping._settings import Settings

# rtabmap::Link::Type: neighbour, the four kinds of closure and merged neighbour; then the prior.
_RTABMAP_MEASURED, _RTABMAP_PRIOR = {0, 1, 2, 3, 4, 6}, 7
_RTABMAP_UNKNOWN = 1 / 9998.5  # RTAB-Map marks an axis that it does not know by a variance of 9999
_KIMERA_MEASURED = {0, 1}  # ODOM and LOOPCLOSE
_TRANSLATION_FIRST = itemgetter(
    *((i + 3) % 6 * 6 + (j + 3) % 6 for i in range(6) for j in range(6))
)
_PLANAR_CELLS = (6 * PLANAR_AXES[:, None] + PLANAR_AXES).ravel().tolist()


class Source(NamedTuple):
    """A topic that brings edges."""

    topic: str  # empty if it is switched off
    type: str
    read: Callable[[bytes], list[Edge]]
    parameter: str = ""  # what switches it on, if it is off by default


def edge_sources(settings: Settings) -> list[Source]:
    """List every kind of edge topic."""
    front_ends: list[tuple[str, str, Callable[..., list[Edge]]]] = [
        ("rtabmap_topic", "rtabmap_msgs/msg/MapGraph", read_rtabmap),
        ("kimera_topic", "pose_graph_tools_msgs/msg/PoseGraph", read_kimera),
        ("slam_toolbox_topic", "slam_toolbox/msg/PoseGraph", read_slam_toolbox),
    ]
    return [
        Source(settings.edges_topic, _messages.ODOMETRY, _messages.read_odometry),
        Source("edge_transforms", _messages.TRANSFORM, _messages.read_transform),
        Source("edge_batches", _messages.TRANSFORMS, _messages.read_transforms),
        *(
            Source(getattr(settings, name), kind, partial(read, settings=settings), name)
            for name, kind, read in front_ends
        ),
    ]


def read_rtabmap(data: bytes, settings: Settings) -> list[Edge]:
    """Read a rtabmap_msgs/MapGraph. Virtual, landmark and gravity links are left out."""
    cursor = Cursor(data)
    stamp, _ = cursor.header()
    cursor.floats(7)  # map_to_odom
    for _ in cursor.items():
        cursor.read("i")  # poses_id
    for _ in cursor.items():
        cursor.floats(7)  # poses
    edges = []
    for _ in cursor.items():
        first, second, kind = cursor.read("3i")
        pose, matrix = cursor.floats(7), cursor.floats(36)
        source = str(first)
        if kind == _RTABMAP_PRIOR and second > 0:  # a landmark, whose id is negative, may have one
            source, matrix = settings.map_frame, _without_unknown_axes(matrix)
        elif kind not in _RTABMAP_MEASURED:
            continue
        form = MatrixForm.TARGET_INFORMATION if any(matrix) else MatrixForm.TARGET_COVARIANCE
        edges.append(Edge(source, str(second), 0, (stamp, stamp), pose, matrix, form))
    cursor.finish()
    return edges


def read_kimera(data: bytes, settings: Settings) -> list[Edge]:
    """Read a pose_graph_tools_msgs/PoseGraph. Mesh, landmark and rejected edges are left out."""

    def key(robot: int, number: int) -> str:
        if 0 <= robot < len(settings.robots):
            return f"{settings.robots[robot]}/{number}"
        return f"robot{robot}/{number}" if robot else str(number)

    cursor = Cursor(data)
    sent, _ = cursor.header()
    made = {}
    for _ in cursor.items():
        stamp, _ = cursor.header()
        made[key(*cursor.read("i"), *cursor.read("Q", 8))] = stamp
        cursor.floats(7)
    edges = []
    for _ in cursor.items():
        stamp = cursor.header()[0] or sent
        first, second, first_robot, second_robot, kind = cursor.read("2Q3i", 8)
        pose, matrix = cursor.floats(7), _TRANSLATION_FIRST(cursor.floats(36))
        if kind in _KIMERA_MEASURED:
            source, target = key(first_robot, first), key(second_robot, second)
            times = (made.get(source) or stamp, made.get(target) or stamp)
            edges.append(Edge(source, target, 0, times, pose, matrix, MatrixForm.TARGET_COVARIANCE))
    cursor.finish()
    return edges


def read_slam_toolbox(data: bytes, settings: Settings) -> list[Edge]:
    """Read a slam_toolbox/PoseGraph."""
    cursor = Cursor(data)
    stamp, _ = cursor.header()
    for _ in cursor.items():
        cursor.read("i")  # a node's id and its pose
        cursor.floats(7)
    edges = []
    for _ in cursor.items():
        source, target = map(str, cursor.read("2i"))
        pose, cells = cursor.floats(7), dict(zip(_PLANAR_CELLS, cursor.floats(9), strict=True))
        matrix = tuple(cells.get(cell, 0.0) for cell in range(36))
        edges.append(
            Edge(source, target, 0, (stamp, stamp), pose, matrix, MatrixForm.PLANAR_COVARIANCE)
        )
    cursor.finish()
    return edges


def _without_unknown_axes(information: Floats) -> Floats:
    unknown = [0 < information[7 * axis] <= _RTABMAP_UNKNOWN for axis in range(6)]
    if all(unknown):
        return information
    return tuple(0.0 if unknown[k // 6] or unknown[k % 6] else v for k, v in enumerate(information))
