"""Publish the map. Messages are serialised from arrays, and go out less often as they grow."""

from __future__ import annotations

import time
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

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
from dq_slam.mapping.output import Snapshot
from dq_slam.mapping.robots import ScanPose
from dq_slam.mapping.sensors import from_map
from dq_slam.ros._context import advertise, message_type
from dq_slam.ros._grid_publisher import GridPublisher
from dq_slam.ros._markers import markers

_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_POSES_A_SECOND = 20_000  # the most that a topic with the whole map carries
# An output waits this many times as long as it took to make. With no subscriber it is made only so
# that a late one finds it.
_REST, _UNWATCHED_REST = 4, 100

_T = TypeVar("_T")


class _Paced:
    """Sends each new snapshot, unless it is too soon after the last."""

    def __init__(
        self,
        send: Callable[[Snapshot], None],
        seconds_a_pose: float = 0.0,
        is_watched: Callable[[], bool] = lambda: True,
    ) -> None:
        self._send, self._seconds_a_pose, self._is_watched = send, seconds_a_pose, is_watched
        self._sent: weakref.ref[Snapshot] | None = None  # an old one may be as large as the map
        self._due = self._overdue = 0.0

    def offer(self, snapshot: Snapshot, at_once: bool) -> None:
        start = time.monotonic()
        if self._sent() is snapshot if self._sent else not snapshot.size:
            return
        if at_once or (start >= self._due and (start >= self._overdue or self._is_watched())):
            self._sent = weakref.ref(snapshot)
            self._send(snapshot)
            end = time.monotonic()
            self._due = end + max(_REST * (end - start), self._seconds_a_pose * snapshot.size)
            self._overdue = end + _UNWATCHED_REST * (end - start)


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
        self._paced = [_Paced(self._send_map, 1 / _POSES_A_SECOND, self._is_watched)]
        self._located: dict[str, ScanPose] = {}
        if not settings.localize_only:
            self._paced.insert(0, _Paced(self._send_newest))
        self.grid = GridPublisher(node, settings, _LATCHED) if settings.scan_topic else None
        if self.grid:
            self._paced.append(_Paced(self.grid.send))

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

    def _by_topic(self, by_robot: dict[str, _T]) -> dict[str, _T]:
        """If all robots have names, the first also has the plain topics."""
        found = dict(by_robot)
        for robot, each in by_robot.items():
            self._advertise(robot)
            found.setdefault("", each)
        return found

    def _is_watched(self) -> bool:
        publishers = self._keyframes, self._poses, self._markers, *self._paths.values()
        return any(each.get_subscription_count() for each in publishers)

    def _send_map(self, snapshot: Snapshot) -> None:
        now = self._node.get_clock().now().nanoseconds
        whole = snapshot.whole
        keys = snapshot.solution.keys
        order, poses = whole.order, whole.poses[whole.order]
        parents: Names = self._map_frame
        if not whole.in_map.all():
            parents = [whole.frames[each] for each in snapshot.solution.piece[order].tolist()]
        children = [keys[row] for row in order.tolist()]
        self._keyframes.publish(encode_transforms(whole.stamps[order], parents, children, poses))
        self._poses.publish(encode_pose_array(now, self._map_frame, poses[whole.in_map[order]]))
        trajectories = self._by_topic(whole.trajectories)
        for robot, publisher in self._paths.items():
            if each := trajectories.get(robot):
                publisher.publish(encode_path(now, each.frame, each.stamps, each.poses))
            else:
                publisher.publish(encode_path(now, self._map_frame, order[:0], poses[:0]))
        self._markers.publish(markers(snapshot, self._map_frame))

    def _send_newest(self, snapshot: Snapshot) -> None:
        for robot, (frame, in_map, _, stamp, pose, covariance) in self._by_topic(
            snapshot.newest
        ).items():
            self._newest[robot].publish(encode_pose_with_covariance(stamp, frame, pose, covariance))
            if robot in self._fixes and snapshot.datum and in_map:
                base = prefixed(robot, self._settings.base_frame)
                place = from_map(snapshot.datum, tuple(pose[:3]))
                self._fixes[robot].publish(
                    encode_nav_sat_fix(stamp, base, place, covariance[:3, :3])
                )
