"""Broadcast TF by REP 105: map -> odom, or map -> base for a robot with no odometry."""

from __future__ import annotations

import logging
from collections import defaultdict
from typing import Any

import numpy as np
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from dq_slam.mapping import SECOND, Correction, Edge, Sample, Snapshot, encode_transforms
from dq_slam.ros._context import advertise
from dq_slam.ros._orphans import Orphans
from dq_slam.ros._parameters import Parameters, initial_pose
from dq_slam.ros._worker import Worker

_log = logging.getLogger("dq_slam")
_INSTANT = 1000  # nanoseconds by which each stamp is later than the last, at the least
_KEYFRAMES_AT_ONCE = 500  # more take turns, so that no broadcast is long
_RESUMED = 20_000  # odometry poses: TF needs only those since the last keyframe


class Transforms:
    """Runs on the executor's thread."""

    def __init__(self, node: Node, parameters: Parameters, worker: Worker) -> None:
        self._node, self._parameters, self._worker = node, parameters, worker
        # A large output can push a transform out of the transport's buffer. With a deeper history,
        # Fast DDS would then hold the later ones back until its next heartbeat, seconds away.
        self._publisher = advertise(node, TFMessage, "/tf", 1)
        self._corrections: dict[str, Correction] = defaultdict(Correction)
        self._bases: dict[str, str] = {}  # by robot, as its odometry names them
        self._orphans = Orphans(node, parameters.settings.map_frame)
        self._timer: Any = None
        self._period = 0.0
        self._last = self._tended = 0  # the clock at the last broadcast, and at the last `tend`
        self._stamp = self._turn = self._resets = 0
        self._content: dict[str, list[float]] = {}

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
        """Follow the parameters, the robots with no odometry, and a clock that stands still."""
        period = self._parameters.settings.transform_publish_period
        if period != self._period:
            if self._timer:
                self._node.destroy_timer(self._timer)
            self._timer = self._node.create_timer(period, self._broadcast) if period else None
            self._period = period
        self._orphans.watch({self._base(r) for r in robots if period and r not in self._bases})
        now = self._node.get_clock().now().nanoseconds
        if period and now == self._tended:  # no timer fires, yet a bag's last solve must go out
            self._broadcast()
        self._tended = now

    def _base(self, robot: str) -> str:
        return "/".join(filter(None, [robot, self._parameters.settings.base_frame]))

    def _broadcast(self) -> None:
        now, last = self._node.get_clock().now().nanoseconds, self._last
        self._last = now
        if now <= 0:
            return
        if now < last - SECOND:
            _log.warning("the clock jumped back; the map is kept, and TF follows the new time")
        if self._resets != self._worker.resets:
            self._resets = self._worker.resets
            for correction in self._corrections.values():
                correction.restart()
        settings, snapshot = self._parameters.settings, self._worker.snapshot
        robots = self._robots(snapshot)
        if robots.pop(settings.map_frame, None) is not None:
            _log.warning("the odometry's frame is map_frame: set odom_frame or map_frame")
        content = {frame: pose.tolist() for frame, pose in robots.items()}
        if now == last and content == self._content:
            return
        stamp = now + round(settings.transform_timeout * SECOND)
        self._stamp = stamp if now < last else max(stamp, self._stamp + _INSTANT)
        self._content = content
        children, stamps = robots, [self._stamp] * len(robots)
        if settings.publish_keyframe_tf:
            turns = max(1, -(-len(snapshot.poses) // _KEYFRAMES_AT_ONCE))
            self._turn = (self._turn + 1) % turns
            wait = round((turns - 1) * self._period * SECOND)
            children = robots | self._keyframes(snapshot, self._turn, turns)
            stamps += [self._stamp + wait] * (len(children) - len(robots))
        if children:
            poses = np.array([*children.values()])
            message = encode_transforms(stamps, settings.map_frame, [*children], poses)
            self._publisher.publish(message)

    def _robots(self, snapshot: Snapshot) -> dict[str, np.ndarray]:
        """Each robot's child of the map frame."""
        found, settings = {}, self._parameters.settings
        for robot, trajectory in snapshot.trajectories.items():
            if trajectory.in_map and robot in self._bases:
                correction = self._corrections[robot]
                found[correction.frame] = correction.from_trajectory(trajectory)
            elif trajectory.in_map and self._orphans.has(self._base(robot)):
                found[self._base(robot)] = trajectory.poses[-1]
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
        for name in (*frames, *self._bases.values(), *map(self._base, snapshot.trajectories)):
            found.pop(name, None)  # a key must not give a robot's frame a second parent
        return found
