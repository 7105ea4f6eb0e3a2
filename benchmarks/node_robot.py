"""A simulated robot that sends a graph's edges in real time, with odometry."""

from __future__ import annotations

import time

import numpy as np
from nav_msgs.msg import Odometry
from tf2_msgs.msg import TFMessage

from dq_slam import Graph
from dq_slam.mapping.messages import encode_odometry, encode_transforms
from dq_slam.mapping.model import Settings
from dq_slam.mapping.offline import as_messages
from dq_slam.simulation.rig import Rig

EDGES_A_SECOND = 100
_EDGES_AN_ODOMETRY = 2


def edge_messages(graph: Graph) -> list[bytes]:
    """The edges in the order of a run, with no stamps."""
    return [message.data for message in as_messages(graph, Settings(), stamped=False)]


class Robot:
    """Publishes `edges`, `odom` at 50 Hz, and with `tf` the same on /tf at 100 Hz."""

    def __init__(self, rig: Rig, tf: bool = False) -> None:
        self._rig, self._start = rig, time.time()
        self._edges = rig.publisher(Odometry, "edges")
        self._odometry = rig.publisher(Odometry, "odom")
        self._tf = rig.publisher(TFMessage, "/tf") if tf else None

    def drive(self, messages: list[bytes]) -> None:
        """Send these edges at the robot's pace, while the rig listens."""
        start = time.monotonic()
        for count, data in enumerate(messages):
            self._rig.spin(start + count / EDGES_A_SECOND - time.monotonic())
            self._edges.publish(data)
            now = time.time_ns()
            pose = np.array([now / 1e9 - self._start, 0, 0, 0, 0, 0, 1])
            if self._tf:
                self._tf.publish(encode_transforms(now, "odom", "base_link", pose[None]))
            if count % _EDGES_AN_ODOMETRY == 0:
                self._odometry.publish(
                    encode_odometry(now, "odom", "base_link", pose, np.zeros(36))
                )
