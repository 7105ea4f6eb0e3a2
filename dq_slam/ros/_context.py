"""Start and stop ROS, and find its message types."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.context import Context
from rclpy.exceptions import NameValidationException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy

from dq_slam.graph import GraphError

try:
    from rclpy import event_handler as events
except ImportError:  # Humble
    from rclpy import qos_event as events  # type: ignore[no-redef]

_NOT_PACKAGED = {
    "pose_graph_tools_msgs": "pose_graph_tools has no binary release, so build it from source",
    "slam_toolbox": "the releases for Humble (2.6.10) and Kilted (2.9.0) lack it, so build "
    "slam_toolbox's ros2 branch, of December 2025 or later",
}


@contextmanager
def ros_node(name: str, ros_args: Sequence[str]) -> Iterator[Node]:
    """Make a node in a context of its own. Signals stay with Python."""
    context = Context()
    try:
        context.init([name, *ros_args])
        node = rclpy.create_node(name, context=context)
    except (RuntimeError, ValueError, NameValidationException) as error:
        raise GraphError(f"cannot start ROS: {error}") from None
    try:
        yield node
    except NameValidationException as error:
        raise GraphError(str(error)) from None
    finally:
        node.destroy_node()
        context.try_shutdown()


def message_type(name: str, wanted_by: str) -> Any:
    """Import a type such as `nav_msgs/msg/Odometry`, or say what needs it."""
    package, _, kind = name.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), kind)
    except (ImportError, AttributeError):
        advice = _NOT_PACKAGED.get(package, f"install {package} and source it")
        raise GraphError(f"{wanted_by} needs the message {name}: {advice}") from None


def stream_qos(reliable: bool = True, depth: int = 0, latched: bool = False) -> QoSProfile:
    """The QoS of a stream of edges or odometry. A depth of 0 keeps all."""
    return QoSProfile(
        history=HistoryPolicy.KEEP_LAST if depth else HistoryPolicy.KEEP_ALL,
        depth=depth,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
    )


def advertise(node: Node, kind: Any, topic: str, qos: QoSProfile | int) -> Any:
    """Make a publisher without rclpy's handlers of QoS events, which slow every executor turn."""
    none = events.PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, qos, event_callbacks=none)


def subscribe(
    node: Node, kind: Any, topic: str, callback: Callable[[bytes], None], qos: QoSProfile
) -> Any:
    """Make a subscription to serialised messages, also without those handlers."""
    none = events.SubscriptionEventCallbacks(use_default_callbacks=False)
    return node.create_subscription(kind, topic, callback, qos, event_callbacks=none, raw=True)
