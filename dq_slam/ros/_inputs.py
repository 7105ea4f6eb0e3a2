"""Subscribe to edges and odometry. Messages stay serialised until the intake thread reads them."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from dq_slam.mapping import Sample, Settings, edge_sources, read_robot_odometry
from dq_slam.ros._context import message_type, stream_qos, subscribe
from dq_slam.ros._inbox import Inbox
from dq_slam.ros._transforms import Transforms

_log = logging.getLogger("dq_slam")
_AT_ONCE = 200  # messages taken in one callback; a turn of the executor costs as much as fifty
_BACKLOG = 20_000  # more than the middleware holds for one subscription
_ODOMETRY_DEPTH = 200

Hear = Callable[[bytes, int], None]  # takes a message and the time


class Inputs:
    """Runs on the executor's thread.

    Attributes:
        bad_odometry: How many odometry messages were dropped.
        robots: Those whose odometry is subscribed to.
    """

    def __init__(
        self, node: Node, settings: Settings, inbox: Inbox, transforms: Transforms
    ) -> None:
        self._node, self._settings, self._inbox, self._transforms = (
            node,
            settings,
            inbox,
            transforms,
        )
        self.bad_odometry = 0
        self._qos = stream_qos(settings.qos_reliability == "reliable", settings.qos_depth)
        self._subscriptions: list[tuple[Any, Hear]] = []
        self.robots: list[str] = []
        for source in edge_sources(settings):
            if source.topic:
                kind = message_type(source.type, f"the parameter {source.parameter}")
                self._subscribe(kind, source.topic, partial(inbox.put, source.read), self._qos)
        self.follow(settings.robots or [""])

    def follow(self, robots: Iterable[str]) -> None:
        """Subscribe to the odometry of each robot that is new."""
        for robot in robots:
            if robot not in self.robots:
                # For TF alone a lost message does no harm, and best effort hears every publisher.
                makes_edges = self._settings.keyframes_from_odom
                qos = self._qos if makes_edges else stream_qos(False, _ODOMETRY_DEPTH)
                topic, hear = self._settings.odom_topic_of(robot), partial(self._hear, robot)
                self._subscribe(Odometry, topic, hear, qos)
                self.robots.append(robot)

    def mismatches(self) -> list[str]:
        """Say which publishers cannot be heard."""
        found = []
        for subscription, _ in self._subscriptions:
            topic, wanted = subscription.topic_name, subscription.msg_type.__name__
            for other in self._node.get_publishers_info_by_topic(topic):
                if other.topic_type.rpartition("/")[2] != wanted:
                    found.append(f"a publisher of {topic} sends {other.topic_type}, not {wanted}")
                elif (
                    other.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
                    and subscription.qos_profile.reliability == ReliabilityPolicy.RELIABLE
                ):
                    found.append(
                        f"mismatched QoS: a publisher of {topic} is best effort and is not heard; "
                        "make it reliable, or set qos_reliability to best_effort"
                    )
        return found

    def drain(self) -> None:
        """Take all that has arrived."""
        for subscription, hear in self._subscriptions:
            self._take(subscription, hear, [], _BACKLOG)

    def _subscribe(self, kind: Any, topic: str, hear: Hear, qos: QoSProfile) -> None:
        def callback(data: bytes) -> None:
            self._take(subscription, hear, [data], _AT_ONCE)

        subscription = subscribe(self._node, kind, topic, callback, qos)
        self._subscriptions.append((subscription, hear))

    def _take(self, subscription: Any, hear: Hear, messages: list[bytes], most: int) -> None:
        with subscription.handle:
            take = partial(subscription.handle.take_message, subscription.msg_type, True)
            while len(messages) < most and (taken := take()):
                messages.append(taken[0])
        now = self._node.get_clock().now().nanoseconds
        for data in messages:
            hear(data, now)

    def _hear(self, robot: str, data: bytes, now: int) -> None:
        odometry = read_robot_odometry(data, now)
        if odometry is None:
            self.bad_odometry += 1
            if self.bad_odometry.bit_count() == 1:
                _log.warning("dropped odometry with no valid pose (%d so far)", self.bad_odometry)
            return
        self._inbox.stamps.append(odometry.stamp)
        self._transforms.hear(robot, odometry)
        if self._settings.keyframes_from_odom:
            self._inbox.put_odometry(Sample(robot, odometry.stamp, odometry.pose))
