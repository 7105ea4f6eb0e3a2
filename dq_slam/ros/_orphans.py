"""Listen to /tf, to learn which frames have no parent and so may be given one."""

from __future__ import annotations

import contextlib
import logging
import time
from typing import Any

from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from dq_slam.graph import GraphError
from dq_slam.mapping import read_transforms
from dq_slam.ros._context import stream_qos, subscribe

_log = logging.getLogger("dq_slam")
_DISCOVERY = 3.5  # seconds that other nodes get to claim a frame; finding one can take three
_LONGEST_READ = 2**14  # bytes; a longer message is a list of keyframes


class Orphans:
    """Subscribes only while there is a frame to watch. Runs on the executor's thread."""

    def __init__(self, node: Node, map_frame: str) -> None:
        self._node, self._map_frame = node, map_frame
        self._since: dict[str, float] = {}
        self._parents: dict[str, str] = {}
        self._warned: set[str] = set()
        self._subscription: Any = None

    def watch(self, frames: set[str]) -> None:
        """Watch these frames, and no others."""
        self._since = {frame: self._since.get(frame, time.monotonic()) for frame in frames}
        needed = not frames <= self._parents.keys()
        if needed and not self._subscription:
            self._subscription = subscribe(
                self._node, TFMessage, "/tf", self._hear, stream_qos(False, 20)
            )
        elif self._subscription and not needed:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None

    def has(self, frame: str) -> bool:
        """Whether a frame has been watched long enough, and nothing else gives it a parent."""
        if frame not in self._since or time.monotonic() - self._since[frame] < _DISCOVERY:
            return False
        if frame in self._parents and frame not in self._warned:
            self._warned.add(frame)
            _log.warning(
                f"{frame} already has the parent {self._parents[frame]}, so it gets none from "
                "here. For map -> odom, set odom_topic to the robot's odometry"
            )
        return frame not in self._parents

    def _hear(self, data: bytes) -> None:
        if len(data) <= _LONGEST_READ:
            with contextlib.suppress(GraphError):
                for parent, child, *_ in read_transforms(data):
                    if child in self._since and parent != self._map_frame:
                        self._parents[child] = parent
