"""Turn a graph into the messages that a robot would have sent."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from dq_slam.graph import (
    MAP,
    Graph,
    GraphError,
    details,
    hold_in_plane,
    is_odometry,
    is_removed,
)
from dq_slam.mapping.messages import ODOMETRY, encode_odometry, encode_transforms, read_transforms
from dq_slam.mapping.model import SECOND, Settings, to_ros_covariances

_START, _STEP = SECOND, SECOND // 100  # the first pose's time, and the time from one to the next


class Recorded(NamedTuple):
    """One serialised message."""

    topic: str
    type: str
    time: int
    data: bytes


class Recording(Protocol):
    """Messages that can be played, or written as a bag."""

    @property
    def topics(self) -> dict[str, str]:
        """Each topic's type, by the node's own name for the topic."""

    def messages(self) -> Iterator[Recorded]:
        """Yield them in the order of their arrival."""


def as_messages(graph: Graph, settings: Settings, stamped: bool) -> Iterator[Recorded]:
    """Yield each pose's odometry and then its closures. Unless `stamped`, their stamps are zero."""
    check_playable(graph)
    newer = np.maximum(graph.source, graph.target)
    order = np.lexsort((~is_odometry(graph), graph.source == MAP, newer))
    order = order[playable_edges(graph)[order]]
    names = [*graph.keys, settings.map_frame]
    equals: Counter[tuple] = Counter()
    for rows in np.split(order, range(4096, len(order), 4096)):
        poses, information = graph.measured[rows], graph.information[rows]
        if graph.planar:
            information = hold_in_plane(information)
        covariances = to_ros_covariances(information, poses)
        for row, pose, covariance in zip(rows.tolist(), poses, covariances, strict=True):
            source, target = names[graph.source[row]], names[graph.target[row]]
            # A graph's equal edges all count, so set them nanometres apart from a mere repeat.
            same = (source, target, round(float(pose[0]), 6))
            pose[0] += equals[same] * max(4e-9, 2 * np.spacing(abs(pose[0])))
            equals[same] += 1
            time = _START + _STEP * int(newer[row])
            data = encode_odometry(time * stamped, source, target, pose, covariance)
            yield Recorded(settings.edges_topic, ODOMETRY, time, data)


def without_map_frame(
    messages: Callable[[], Iterator[Recorded]], settings: Settings
) -> Iterator[Recorded]:
    """A bag's messages, less the recorded map -> odom, which would compete with the node's."""
    for message in messages():
        if message.topic == "/tf" and settings.map_frame.encode() + b"\0" in message.data:
            with contextlib.suppress(GraphError):
                sent = read_transforms(message.data)
                kept = [each for each in sent if each.parent.lstrip("/") != settings.map_frame]
                if not kept:
                    continue
                parents, children, stamps, poses, _ = zip(*kept, strict=True)
                data = encode_transforms(stamps, parents, children, np.array(poses))
                message = message._replace(data=data)
        yield message


def playable_edges(graph: Graph) -> np.ndarray:
    """(m,) the edges that are not removed, and that a nav_msgs/Odometry can hold."""
    unfit = graph.target >= len(graph.keys)
    if (arms := details(graph).lever_arms) is not None:
        unfit |= arms.any(axis=1)
    return ~unfit & ~is_removed(graph)


def check_playable(graph: Graph) -> None:
    """Raise a GraphError if a node would not get the whole graph from messages."""
    if count := np.count_nonzero(~playable_edges(graph) & ~is_removed(graph)):
        raise GraphError(
            f"the graph has {count:,} edges with a point landmark or a lever arm, which an edge's "
            "message cannot hold, so the node would make another map: use dq-slam solve on it"
        )
