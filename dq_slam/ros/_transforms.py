"""Broadcast TF by REP 105: map -> odom, or map -> base for a robot with no odometry."""

from __future__ import annotations

import contextlib
import logging
import time
from collections import defaultdict
from typing import Any

import numpy as np
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from dq_slam.graph._validation import GraphError
from dq_slam.io._stream import _encode
from dq_slam.io._stream._cdr import SECOND
from dq_slam.io._stream._keyframer import Sample
from dq_slam.io._stream._messages import Edge, read_transforms
from dq_slam.ros._context import stream_qos
from dq_slam.ros._correction import Correction
from dq_slam.ros._estimate import Snapshot
from dq_slam.ros._parameters import Parameters, initial_pose
from dq_slam.ros._worker import Worker

_log = logging.getLogger("dq_slam")
# Seconds that other nodes get to claim a robot's base frame. Fast DDS can take three to find one.
_DISCOVERY = 3.5
_KEYFRAMES_AT_ONCE = 2000  # more take turns, so that no broadcast is long
_RESUMED = 20_000  # odometry poses: TF needs only those since the last keyframe
_LONGEST_READ = 2**14  # bytes; a longer message on /tf is a list of keyframes


class Transforms:
    """Runs on the executor's thread."""

    def __init__(self, node: Node, parameters: Parameters, worker: Worker) -> None:
        self._node, self._parameters, self._worker = node, parameters, worker
        self._publisher = node.create_publisher(TFMessage, "/tf", 100)
        self._corrections: dict[str, Correction] = defaultdict(Correction)
        self._bases: dict[str, str] = {}  # by robot, as its odometry names them
        self._watched: dict[str, float] = {}  # the base frames that may need us, and since when
        self._taken: set[str] = set()  # those that another node gives a parent
        self._watch: Any = None
        self._timer: Any = None
        self._period = 0.0
        self._last = self._turn = self._resets = 0

    def resume(self, samples: list[Sample]) -> None:
        """Take the odometry from before a restart."""
        for sample in samples[-_RESUMED:]:
            self._corrections[sample.robot].add(sample.stamp, sample.pose)

    def hear(self, robot: str, odometry: Edge) -> None:
        """Take a good odometry message."""
        correction = self._corrections[robot]
        correction.add(odometry.stamp, odometry.pose)
        frame = self._parameters.settings.odom_frame or odometry.source.lstrip("/") or "odom"
        correction.frame = frame if robot in frame else f"{robot}/{frame}"
        self._bases[robot] = odometry.target

    def tend(self, robots: list[str]) -> None:
        """Follow the parameters, and watch /tf for the robots that have sent no odometry."""
        period = self._parameters.settings.transform_publish_period
        if period != self._period:
            if self._timer:
                self._node.destroy_timer(self._timer)
            self._timer = self._node.create_timer(period, self._broadcast) if period else None
            self._period = period
        bases = {self._base(robot) for robot in robots if period and robot not in self._bases}
        now = time.monotonic()
        self._watched = {base: self._watched.get(base, now) for base in bases - self._taken}
        if self._watched and not self._watch:
            self._watch = self._node.create_subscription(
                TFMessage, "/tf", self._overhear, stream_qos(False, 20), raw=True
            )
        elif self._watch and not self._watched:
            self._node.destroy_subscription(self._watch)
            self._watch = None

    def _base(self, robot: str) -> str:
        return "/".join(filter(None, [robot, self._parameters.settings.base_frame]))

    def _overhear(self, data: bytes) -> None:
        if len(data) > _LONGEST_READ:
            return
        with contextlib.suppress(GraphError):
            for parent, child, *_ in read_transforms(data):
                if child in self._watched and parent != self._parameters.settings.map_frame:
                    self._taken.add(child)
                    del self._watched[child]
                    _log.warning(
                        f"{child} already has the parent {parent}, so it gets none from here. "
                        "For map -> odom, set odom_topic to the robot's odometry"
                    )

    def _broadcast(self) -> None:
        now, last = self._node.get_clock().now().nanoseconds, self._last
        self._last = now
        if now <= 0 or now == last:  # the clock has not started, or it is paused
            return
        if now < last - SECOND:
            _log.warning("the clock jumped back; the map is kept, and TF follows the new time")
        if self._resets != self._worker.resets:
            self._resets = self._worker.resets
            for correction in self._corrections.values():
                correction.restart()
        settings, snapshot = self._parameters.settings, self._worker.snapshot
        stamp = now + round(settings.transform_timeout * SECOND)
        robots = self._robots(snapshot)
        if robots.pop(settings.map_frame, None) is not None:
            _log.warning("the odometry's frame is map_frame: set odom_frame or map_frame")
        self._send(stamp, robots)
        if settings.publish_keyframe_tf:
            turns = max(1, -(-len(snapshot.poses) // _KEYFRAMES_AT_ONCE))
            self._turn = (self._turn + 1) % turns
            wait = round((turns - 1) * self._period * SECOND)
            self._send(stamp + wait, self._keyframes(snapshot, self._turn, turns))

    def _robots(self, snapshot: Snapshot) -> dict[str, np.ndarray]:
        """Each robot's child of the map frame."""
        found, settings = {}, self._parameters.settings
        for robot, route in snapshot.routes.items():
            if route.in_map and robot in self._bases:
                correction = self._corrections[robot]
                found[correction.frame] = correction.from_route(route)
            elif route.in_map:
                since = self._watched.get(self._base(robot), np.inf)
                if time.monotonic() - since > _DISCOVERY:
                    found[self._base(robot)] = route.poses[-1]
        first = (*settings.robots, "")[0]
        if first in self._bases and not snapshot.in_map.any():
            # A planner needs the map frame before the robot has moved far enough to make an edge.
            correction = self._corrections[first]
            found[correction.frame] = correction.from_start(initial_pose(settings.initial_pose))
        return found

    def _keyframes(self, snapshot: Snapshot, turn: int, turns: int) -> dict[str, np.ndarray]:
        rows, keys = np.flatnonzero(snapshot.in_map)[turn::turns], snapshot.solution.keys
        found = {keys[row]: snapshot.poses[row] for row in rows.tolist()}
        frames = [correction.frame for correction in self._corrections.values()]
        for name in (*frames, *self._bases.values(), *map(self._base, snapshot.routes)):
            found.pop(name, None)  # a key must not give a robot's frame a second parent
        return found

    def _send(self, stamp: int, children: dict[str, np.ndarray]) -> None:
        if children:
            parent, poses = self._parameters.settings.map_frame, np.array([*children.values()])
            self._publisher.publish(_encode.transforms(stamp, parent, [*children], poses))
