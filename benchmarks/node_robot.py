"""A simulated robot that sends a graph's edges in real time, with odometry."""

from __future__ import annotations

import time

import numpy as np
from nav_msgs.msg import Odometry

from dq_slam import Graph
from dq_slam.mapping import Settings, as_messages, encode_odometry
from dq_slam.simulation.rig import Rig

EDGES_A_SECOND = 100
_EDGES_AN_ODOMETRY = 2


def edge_messages(graph: Graph) -> list[bytes]:
    """The edges in the order of a run, with no stamps."""
    return [message.data for message in as_messages(graph, Settings(), stamped=False)]


class Robot:
    """Publishes `edges` and `odom`."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._start = rig, time.time()
        self._edges, self._odometry = (
            rig.publisher(Odometry, "edges"),
            rig.publisher(Odometry, "odom"),
        )

    def drive(self, messages: list[bytes]) -> None:
        """Send these edges at the robot's pace, while the rig listens."""
        start = time.monotonic()
        for count, data in enumerate(messages):
            self._rig.spin(start + count / EDGES_A_SECOND - time.monotonic())
            self._edges.publish(data)
            if count % _EDGES_AN_ODOMETRY == 0:
                pose = [time.time() - self._start, 0, 0, 0, 0, 0, 1]
                message = encode_odometry(time.time_ns(), "odom", "base_link", pose, np.zeros(36))
                self._odometry.publish(message)
