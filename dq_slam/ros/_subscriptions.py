"""Subscribe to the intake's topics. Messages stay serialised until its thread reads them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from dq_slam.mapping.messages import Role, Topic, robot_topics, shared_topics
from dq_slam.mapping.model import Settings
from dq_slam.ros._context import message_type, stream_qos, subscribe
from dq_slam.ros._intake_thread import IntakeThread

_AT_ONCE = 200  # messages taken in one callback; a turn of the executor costs as much as fifty
_BACKLOG = 20_000  # more than the middleware holds for one subscription


class Subscriptions:
    """The node's subscriptions, on the executor's thread. `is_own` tells its own /tf from others'.

    Attributes:
        mismatches: The publishers that cannot be heard.
    """

    def __init__(
        self,
        node: Node,
        settings: Settings,
        intake_thread: IntakeThread,
        is_own: Callable[[bytes], bool],
    ) -> None:
        self._node = node
        self._settings = settings
        self._intake_thread = intake_thread
        self._is_own = is_own
        self.mismatches: list[str] = []
        self._robots: set[str] = set()
        self._subscriptions: dict[Topic, Any] = {}
        self._latched: dict[Topic, Any] = {}  # second ones, for what was sent before they began
        for topic in shared_topics(settings):
            self._subscriptions[topic] = self._subscribe(topic, self._qos(topic))
        self.follow(settings.robots or [""])

    def follow(self, robots: Iterable[str]) -> None:
        """Subscribe to the topics of each robot that is new."""
        for robot in set(robots) - self._robots:
            self._robots.add(robot)
            for topic in robot_topics(robot, self._settings):
                self._subscriptions[topic] = self._subscribe(topic, self._qos(topic))

    def match(self) -> None:
        """Suit each subscription to its publishers' QoS, where that loses nothing."""
        found = []
        for topic, own in self._subscriptions.items():
            name, wanted = own.topic_name, own.msg_type.__name__
            for other in self._node.get_publishers_info_by_topic(name):
                theirs, ours = other.qos_profile, self._subscriptions[topic].qos_profile
                if other.topic_type.rpartition("/")[2] != wanted:
                    found.append(f"a publisher of {name} sends {other.topic_type}, not {wanted}")
                elif (_is_reliable(ours) and not _is_reliable(theirs)) or (
                    _is_latched(ours) and not _is_latched(theirs)
                ):
                    found += self._give_way(topic, theirs)
                elif (
                    topic.role is Role.EDGES and _is_latched(theirs) and topic not in self._latched
                ):
                    self._latched[topic] = self._subscribe(topic, self._qos(topic, latched=True))
        self.mismatches = found

    def drain(self, commands: bool = True) -> None:
        """Take all that has arrived. Commands come last, since they mean what came before."""
        every = [*self._subscriptions.items(), *self._latched.items()]
        for topic, subscription in sorted(every, key=lambda each: each[0].role is Role.COMMAND):
            if commands or topic.role is not Role.COMMAND:
                self._take(topic, subscription, [], _BACKLOG)

    def _qos(self, topic: Topic, latched: bool = False) -> QoSProfile:
        if topic.role is not Role.EDGES:
            return stream_qos(latched=topic.role is Role.STATIC_TF)
        settings = self._settings
        return stream_qos(settings.qos_reliability == "reliable", settings.qos_depth, latched)

    def _give_way(self, topic: Topic, theirs: QoSProfile) -> list[str]:
        """Subscribe as a weaker publisher needs it; but edges must not be lost without a word."""
        old = self._subscriptions[topic]
        if topic.role is Role.EDGES:
            return [
                f"mismatched QoS: a publisher of {old.topic_name} is best effort, so DDS delivers "
                "none of its edges, and Zenoh may lose some; make it reliable, "
                "or set qos_reliability to best_effort"
            ]
        both = theirs, old.qos_profile
        qos = stream_qos(all(map(_is_reliable, both)), latched=all(map(_is_latched, both)))
        self._subscriptions[topic] = self._subscribe(topic, qos)
        self._take(topic, old, [], _BACKLOG)
        self._node.destroy_subscription(old)
        return []

    def _subscribe(self, topic: Topic, qos: QoSProfile) -> Any:
        def callback(data: bytes) -> None:
            if topic.role is Role.COMMAND:
                self.drain(commands=False)
            self._take(topic, subscription, [data], _AT_ONCE)

        wanted_by = f"the parameter {topic.parameter}" if topic.parameter else topic.name
        kind = message_type(topic.type, wanted_by)
        subscription = subscribe(self._node, kind, topic.name, callback, qos)
        return subscription

    def _take(self, topic: Topic, subscription: Any, messages: list[bytes], most: int) -> None:
        with subscription.handle:
            take = partial(subscription.handle.take_message, subscription.msg_type, True)
            while len(messages) < most and (taken := take()):
                messages.append(taken[0])
        now = self._node.get_clock().now().nanoseconds
        for data in messages:
            if topic.role is not Role.TF or not self._is_own(data):
                self._intake_thread.put(topic.read, data, now)


def _is_reliable(qos: QoSProfile) -> bool:
    return bool(qos.reliability != ReliabilityPolicy.BEST_EFFORT)


def _is_latched(qos: QoSProfile) -> bool:
    return bool(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL)
