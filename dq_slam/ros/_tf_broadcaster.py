"""Broadcast the map frame's children, as the intake thread last worked them out."""

from __future__ import annotations

import logging
from collections import deque
from typing import Any

import numpy as np
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from dq_slam.mapping.messages import encode_transforms
from dq_slam.mapping.model import SECOND, Floats
from dq_slam.mapping.output import Snapshot
from dq_slam.ros._context import advertise
from dq_slam.ros._intake_thread import IntakeThread
from dq_slam.ros._parameters import Parameters
from dq_slam.ros._solver_thread import SolverThread

_log = logging.getLogger("dq_slam")
_INSTANT = 1000  # nanoseconds by which each stamp is later than the last, at the least
_KEYFRAMES_AT_ONCE = 500  # more take turns, so that no broadcast is long
_REMEMBERED = 5000  # of its own messages, which it hears back: what the middleware holds
_ENCODING = 4  # bytes at a message's start, which the middleware may change


class TfBroadcaster:
    """Sends TF at the configured rate, on the executor's thread."""

    def __init__(
        self,
        node: Node,
        parameters: Parameters,
        solver_thread: SolverThread,
        intake_thread: IntakeThread,
    ) -> None:
        self._node = node
        self._parameters = parameters
        self._solver_thread = solver_thread
        self._intake_thread = intake_thread
        # A large output can push a transform out of the transport's buffer. With a deeper history,
        # Fast DDS would then hold the later ones back until its next heartbeat, seconds away.
        self._publisher = advertise(node, TFMessage, "/tf", 1)
        self._timer: Any = None
        self._period = 0.0
        self._last = self._tended = 0  # the clock at the last broadcast, and at the last `tend`
        self._stamp = self._turn = 0
        self._content: dict[str, Any] = {}
        self._sent: deque[int] = deque(maxlen=_REMEMBERED)

    def is_own(self, data: bytes) -> bool:
        """Whether a message on /tf is one of its own."""
        return hash(data[_ENCODING:]) in self._sent

    def tend(self) -> None:
        """Follow the parameters, and a clock that stands still."""
        period = self._parameters.settings.transform_publish_period
        if period != self._period:
            if self._timer:
                self._node.destroy_timer(self._timer)
            self._timer = self._node.create_timer(period, self._broadcast) if period else None
            self._period = period
        now = self._node.get_clock().now().nanoseconds
        if period and now == self._tended:  # no timer fires, yet a bag's last solve must go out
            self._broadcast()
        self._tended = now

    def _broadcast(self) -> None:
        now, last = self._node.get_clock().now().nanoseconds, self._last
        self._last = now
        if now <= 0:
            return
        if now < last - SECOND:
            _log.warning("the clock jumped back; the map is kept, and TF follows the new time")
        settings, snapshot = self._parameters.settings, self._solver_thread.snapshot
        children: dict[str, Any] = self._intake_thread.broadcast.children
        if now == last and children == self._content:
            return
        stamp = now + round(settings.transform_timeout * SECOND)
        self._stamp = stamp if now < last else max(stamp, self._stamp + _INSTANT)
        self._content, stamps = children, [self._stamp] * len(children)
        if settings.publish_keyframe_tf:
            turns = max(1, -(-snapshot.size // _KEYFRAMES_AT_ONCE))
            self._turn = (self._turn + 1) % turns
            wait = round((turns - 1) * self._period * SECOND)
            children = children | self._keyframes(snapshot, self._turn, turns)
            stamps += [self._stamp + wait] * (len(children) - len(stamps))
        if children:
            poses = np.array([*children.values()])
            message = encode_transforms(stamps, settings.map_frame, [*children], poses)
            self._sent.appendleft(hash(message[_ENCODING:]))
            self._publisher.publish(message)

    def _keyframes(self, snapshot: Snapshot, turn: int, turns: int) -> dict[str, Floats]:
        """A key must not give a robot's frame, or a tag's, a second parent."""
        rows, keys = range(turn, snapshot.size, turns), snapshot.solution.keys
        reserved = self._intake_thread.broadcast.reserved
        tags = self._intake_thread.intake.state.index.landmarks
        found = {keys[row]: pose for row in rows if (pose := snapshot.pose_in_map(row))}
        return {key: pose for key, pose in found.items() if key not in reserved and key not in tags}
