"""The map's edges as lines for RViz."""

from __future__ import annotations

import struct

import numpy as np
from geometry_msgs.msg import Point
from rclpy.serialization import serialize_message
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from dq_slam.graph import MAP, is_odometry, is_removed
from dq_slam.mapping.output import Snapshot

_COLOURS = {"edges": (0.0, 0.45, 0.7), "closures": (0.0, 0.62, 0.45), "rejected": (0.84, 0.37, 0.0)}
_WIDTH = 0.03  # metres
# Marker's fields differ between distros. So rclpy serialises each with this one point, which is
# then replaced by the real ones.
_PLACEHOLDER = (1e101, 2e102, 3e103)


def markers(snapshot: Snapshot, frame: str) -> bytes:
    """Make a MarkerArray of the odometry, the closures and the rejected edges in the map."""
    graph, in_map, poses = snapshot.solution.graph, snapshot.whole.in_map, snapshot.whole.poses
    sort = np.where(is_odometry(graph), 0, 1)
    sort[snapshot.solution.rejected] = 2
    drawn = (graph.source != MAP) & in_map[graph.source] & in_map[graph.target]
    drawn &= ~is_removed(graph)
    ends = np.column_stack([graph.source, graph.target])
    lines = [poses[ends[drawn & (sort == k)].ravel(), :3] for k in range(len(_COLOURS))]
    blank = [
        _marker(name, frame, bool(len(line))) for name, line in zip(_COLOURS, lines, strict=True)
    ]
    data = serialize_message(MarkerArray(markers=blank))
    first, *rest = data.split(struct.pack("=I3d", 1, *_PLACEHOLDER))
    parts = [first]
    for points, after in zip(lines, rest, strict=True):
        parts += [struct.pack("=I", len(points)), points.tobytes(), after]
    return b"".join(parts)


def _marker(name: str, frame: str, shown: bool) -> Marker:
    marker = Marker(ns=name, type=Marker.LINE_LIST, action=Marker.ADD if shown else Marker.DELETE)
    marker.header.frame_id = frame  # with no stamp, RViz draws it whatever the time
    marker.scale.x = _WIDTH
    marker.color = ColorRGBA(**dict(zip("rgb", _COLOURS[name], strict=True)), a=1.0)
    marker.points = [Point(**dict(zip("xyz", _PLACEHOLDER, strict=True)))]
    return marker
