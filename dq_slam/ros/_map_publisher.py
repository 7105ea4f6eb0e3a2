"""Publish the map. Messages are serialised from arrays, and go out less often as they grow."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from dq_slam.mapping.messages import (
    NAV_SAT_FIX,
    Names,
    encode_nav_sat_fix,
    encode_path,
    encode_pose_array,
    encode_pose_with_covariance,
    encode_transforms,
)
from dq_slam.mapping.model import Settings, prefixed
from dq_slam.mapping.output import Snapshot, Trajectory
from dq_slam.mapping.robots import ScanPose
from dq_slam.mapping.sensors import from_map
from dq_slam.ros._context import advertise, message_type
from dq_slam.ros._grid_publisher import GridPublisher
from dq_slam.ros._markers import markers

_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_POSES_A_SECOND = 20_000  # the most that a topic with the whole map carries
_REST = 4  # an output waits this many times as long as it took to make


class _Paced:
    """Sends each new snapshot, unless it is too soon after the last."""

    def __init__(self, send: Callable[[Snapshot], None], seconds_a_pose: float) -> None:
        self._send, self._seconds_a_pose = send, seconds_a_pose
        self._sent: Snapshot | None = None
        self._due = 0.0

    def offer(self, snapshot: Snapshot, at_once: bool) -> None:
        start = time.monotonic()
        if snapshot is self._sent or (start < self._due and not at_once):
            return
        if self._sent is None and not snapshot.solution.keys:
            return
        self._sent = snapshot
        self._send(snapshot)
        end = time.monotonic()
        self._due = end + max(_REST * (end - start), self._seconds_a_pose * len(snapshot.poses))


class MapPublisher:
    """The node's latched topics. Use it from one thread."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self._node, self._settings, self._map_frame = node, settings, settings.map_frame
        self._keyframes = self._publisher(TFMessage, "keyframes")
        self._poses = self._publisher(PoseArray, "poses")
        self._markers = self._publisher(MarkerArray, "markers")
        self._paths: dict[str, Any] = {}
        self._newest: dict[str, Any] = {}
        self._fixes: dict[str, Any] = {}
        for robot in ("", *settings.robots):
            self._advertise(robot)
        self._paced = [_Paced(self._send_map, 1 / _POSES_A_SECOND)]
        self._located: dict[str, ScanPose] = {}
        if not settings.localize_only:
            self._paced.append(_Paced(self._send_newest, 0))
        self.grid = GridPublisher(node, settings, _LATCHED) if settings.scan_topic else None
        if self.grid:
            self._paced.append(_Paced(self.grid.send, 0))

    def publish(self, snapshot: Snapshot, at_once: bool = False) -> None:
        """Send what is due of a snapshot. Call it again and again, and all of it goes out."""
        for output in self._paced:
            output.offer(snapshot, at_once)

    def publish_located(self, located: dict[str, ScanPose]) -> None:
        """Send each robot's pose in a map that does not change, if it is a new one."""
        before, self._located = self._located, located
        for robot, each in located.items():
            if each is not before.get(robot) and each.covariance is not None:
                message = encode_pose_with_covariance(
                    each.stamp, self._map_frame, each.pose, each.covariance
                )
                for name in {robot, "" if robot == (*self._settings.robots, "")[0] else robot}:
                    self._newest[name].publish(message)

    def _publisher(self, kind: Any, *names: str) -> Any:
        return advertise(self._node, kind, "/".join(["~", *filter(None, names)]), _LATCHED)

    def _advertise(self, robot: str) -> None:
        if robot not in self._paths:
            self._paths[robot] = self._publisher(Path, robot, "path")
            self._newest[robot] = self._publisher(PoseWithCovarianceStamped, robot, "pose")
            if self._settings.gnss_topic:
                kind = message_type(NAV_SAT_FIX, "the parameter gnss_topic")
                self._fixes[robot] = self._publisher(kind, robot, "fix")

    def _trajectories(self, snapshot: Snapshot) -> dict[str, Trajectory]:
        """Each robot's trajectory. If all have names, the first also has the plain topics."""
        trajectories = dict(snapshot.trajectories)
        for robot, trajectory in snapshot.trajectories.items():
            self._advertise(robot)
            trajectories.setdefault("", trajectory)
        return trajectories

    def _send_map(self, snapshot: Snapshot) -> None:
        now, order = self._node.get_clock().now().nanoseconds, snapshot.order
        keys = snapshot.solution.keys
        parents: Names = self._map_frame
        if not snapshot.in_map.all():
            parents = [
                snapshot.frames[component] for component in snapshot.solution.piece[order].tolist()
            ]
        children, poses = [keys[row] for row in order.tolist()], snapshot.poses[order]
        self._keyframes.publish(encode_transforms(snapshot.stamps[order], parents, children, poses))
        self._poses.publish(encode_pose_array(now, self._map_frame, poses[snapshot.in_map[order]]))
        trajectories = self._trajectories(snapshot)
        for robot, publisher in self._paths.items():
            if trajectory := trajectories.get(robot):
                publisher.publish(
                    encode_path(now, trajectory.frame, trajectory.stamps, trajectory.poses)
                )
            else:
                publisher.publish(encode_path(now, self._map_frame, order[:0], poses[:0]))
        self._markers.publish(markers(snapshot, self._map_frame))

    def _send_newest(self, snapshot: Snapshot) -> None:
        for robot, trajectory in self._trajectories(snapshot).items():
            stamp, pose = trajectory.stamps[-1], trajectory.poses[-1]
            covariance = snapshot.covariance(trajectory)
            message = encode_pose_with_covariance(stamp, trajectory.frame, pose, covariance)
            self._newest[robot].publish(message)
            if robot in self._fixes and snapshot.datum and trajectory.in_map:
                frame = prefixed(robot, self._settings.base_frame)
                place = from_map(snapshot.datum, pose[:3])
                self._fixes[robot].publish(
                    encode_nav_sat_fix(stamp, frame, place, covariance[:3, :3])
                )
