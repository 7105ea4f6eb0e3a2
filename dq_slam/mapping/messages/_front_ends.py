"""The graph messages of Kimera and slam_toolbox.

They send their whole graph again and again under new stamps, or one edge under two. So their edges
get the stamp 0, and are told apart by their ends and pose alone.
"""

from __future__ import annotations

from operator import itemgetter

from dq_slam.graph import PLANAR_AXES
from dq_slam.mapping.messages._cdr import Cursor
from dq_slam.mapping.model import SECOND, Edge, EdgeKind, MatrixForm, Settings

_KIMERA_MEASURED = {0, 1}  # ODOM and LOOPCLOSE
_TRANSLATION_FIRST = itemgetter(
    *((i + 3) % 6 * 6 + (j + 3) % 6 for i in range(6) for j in range(6))
)
_PLANAR_CELLS = (6 * PLANAR_AXES[:, None] + PLANAR_AXES).ravel().tolist()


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
    """Read a slam_toolbox/PoseGraph. Its stamp is when it was sent, and no keyframe's."""
    cursor = Cursor(data)
    stamp, _ = cursor.header()
    for _ in cursor.items():
        cursor.read("i")  # a node's id and its pose
        cursor.floats(7)
    edges = [_planar_edge(cursor, stamp, EdgeKind.UNTIMED) for _ in cursor.items()]
    cursor.finish()
    return edges


def read_new_node(data: bytes, settings: Settings) -> list[Edge]:
    """Read a slam_toolbox/NewNodeEvent, which has its scan's stamp. The first has no edge."""
    cursor = Cursor(data)
    _, seconds, nanoseconds = cursor.read("iiI")
    cursor.floats(7)
    edge = _planar_edge(cursor, seconds * SECOND + nanoseconds, EdgeKind.MEASURED)
    cursor.finish()
    return [edge] if edge.source != edge.target else []


def _planar_edge(cursor: Cursor, time: int, kind: EdgeKind) -> Edge:
    source, target = map(str, cursor.read("2i"))
    pose, cells = cursor.floats(7), dict(zip(_PLANAR_CELLS, cursor.floats(9), strict=True))
    matrix = tuple(cells.get(cell, 0.0) for cell in range(36))
    return Edge(source, target, 0, (time, time), pose, matrix, MatrixForm.PLANAR_COVARIANCE, kind)
