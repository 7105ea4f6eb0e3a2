"""Publish recorded messages so that every one arrives."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterable, Mapping

from rclpy.duration import Duration
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from dq_slam.graph import GraphError
from dq_slam.mapping.model import SECOND
from dq_slam.mapping.offline import Recorded
from dq_slam.ros._context import message_type, stream_qos

_TICK = 0.01  # seconds between looks at the subscribers, and between messages on /clock
_SETTLE = 0.3  # seconds for a node's other subscriptions to be found after its first


class Player:
    """Publishers for the given topics and their types. `wait` is its patience, in seconds."""

    def __init__(self, node: Node, topics: Mapping[str, str], clock: bool, wait: float) -> None:
        self._publishers = {
            topic: node.create_publisher(
                message_type(kind, topic), topic, stream_qos(latched=topic == "/tf_static")
            )
            for topic, kind in topics.items()
        }
        self._clock = node.create_publisher(Clock, "/clock", 10) if clock else None
        self._wait, self._ticked = wait, 0.0
        self._await(self._has_subscriber, "no node subscribes to {}")
        time.sleep(_SETTLE)

    def play(self, messages: Iterable[Recorded], rate: float | None) -> int:
        """Publish at `rate` times the recorded speed, or as fast as they are taken. Count them."""
        count = first = latest = 0
        start = time.monotonic()
        for count, (topic, _, latest, data) in enumerate(messages, 1):
            if count == 1:
                first, start = latest, time.monotonic()
            while (
                rate and (early := (latest - first) / SECOND / rate - time.monotonic() + start) > 0
            ):
                self._tell_time(latest - round(early * rate * SECOND))
                time.sleep(min(early, _TICK))
            self._tell_time(latest, count == 1)
            self._await(lambda: self._publish(topic, data), "no node takes {} any more")  # noqa: B023
        self._tell_time(latest, count > 0)
        self._await(self._is_delivered, "not every message on {} has arrived")
        if not self._has_subscriber():
            logging.getLogger("dq_slam").warning("the node left, perhaps before the last messages")
        return count

    def _has_subscriber(self) -> bool:
        """TF has listeners that are not the node."""
        own = [each for topic, each in self._publishers.items() if not topic.startswith("/tf")]
        return any(each.get_subscription_count() for each in own or self._publishers.values())

    def _publish(self, topic: str, data: bytes) -> bool:
        if not self._has_subscriber():
            return False
        try:
            self._publishers[topic].publish(data)
        except rclpy_implementation.RCLError:  # the history is full until the reader catches up
            return False
        return True

    def _is_delivered(self) -> bool:
        moment = Duration(nanoseconds=round(_TICK * SECOND))
        return all(each.wait_for_all_acked(moment) for each in self._publishers.values())

    def _await(self, holds: Callable[[], bool], complaint: str) -> None:
        deadline = time.monotonic() + self._wait
        while not holds():
            if time.monotonic() > deadline:
                topics = " or ".join(each.topic_name for each in self._publishers.values())
                raise GraphError(f"{complaint.format(topics)}, after {self._wait:g} s (--wait)")
            time.sleep(_TICK)

    def _tell_time(self, now: int, always: bool = False) -> None:
        if self._clock and (always or time.monotonic() - self._ticked >= _TICK):
            self._ticked = time.monotonic()
            self._clock.publish(Clock(clock=Time(nanoseconds=max(now, 0)).to_msg()))
