"""Hold each LaserScan until TF and the odometry have reached it, and put it on the robot."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from dq_slam.algebra import rotation_matrix
from dq_slam.laser import Scan, between, make_scan
from dq_slam.mapping.intake import Intake
from dq_slam.mapping.messages import LaserScan
from dq_slam.mapping.model import SECOND, Floats, is_near
from dq_slam.mapping.robots import OdometrySegment, Robot

_ODOMETRY_WAIT, _TF_WAIT = 1.0, 5.0  # seconds
_MOST_TILT = 0.1  # radians, at which a lidar 20 cm up sees the floor at 2 m
_BEHIND = 2  # later scans that may wait before one is skipped
_SKIPPED_WAY = 0.6  # of the keyframes' spacing: the most that a run of skipped scans may span
_SKIPPED_TIME = SECOND // 4  # the same where there is no odometry
_MOST_WAITING = 20_000


class Wheels(NamedTuple):
    """The odometry at a scan's stamp."""

    pose: Floats
    segment: OdometrySegment


class ReadyScan(NamedTuple):
    """A scan in the frame of the robot's keyframes, as it was at its stamp."""

    stamp: int
    scan: Scan
    wheels: Wheels | None


def to_planar(pose: Floats) -> np.ndarray:
    """x, y and yaw."""
    x, y, _, i, j, k, w = pose
    return np.array([x, y, math.atan2(2 * (w * k + i * j), w * w + i * i - j * j - k * k)])


def to_spatial(pose: np.ndarray) -> Floats:
    """The seven numbers of x, y and yaw."""
    x, y, yaw = pose.tolist()
    return x, y, 0.0, 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)


def wheels_at(robot: Robot, stamp: int) -> Wheels | None:
    """The odometry at a stamp, if it can be interpolated there."""
    segment = robot.history.segment_at(stamp)
    return Wheels(segment.buffer.at(stamp), segment) if segment and segment.knows(stamp) else None


class ScanQueue:
    """One robot's scans, in the order of their arrival.

    Attributes:
        last: The stamp and the odometry of the last scan that was passed on.
        newest: The latest stamp that has arrived, or None.
    """

    def __init__(self, robot: Robot, intake: Intake, may_skip: bool) -> None:
        self._robot, self._intake, self._may_skip = robot, intake, may_skip
        self._waiting: deque[tuple[float, LaserScan]] = deque()
        self.last: tuple[int, Wheels | None] | None = None
        self.newest: int | None = None

    def __len__(self) -> int:
        return len(self._waiting)

    def put(self, arrived: float, message: LaserScan) -> None:
        """Take a scan, with the intake's clock at its arrival."""
        self._waiting.append((arrived, message))
        self.newest = message.stamp
        if len(self._waiting) > _MOST_WAITING:
            self._waiting.popleft()
            self._intake.state.counts["skipped_scans"] += 1

    def pop(self) -> ReadyScan | None:
        """The next scan to match, or None if there is none yet."""
        robot, intake = self._robot, self._intake
        while self._waiting:
            arrived, message = self._waiting[0]
            mount = intake.tf.pose(robot.body, message.frame or robot.base, message.stamp, False)
            if intake.clock - arrived < self._patience(message, mount):
                break
            self._waiting.popleft()
            wheels = wheels_at(robot, message.stamp)
            if mount is None:
                cause = f"TF never connected the scan's frame {message.frame[:60]} to {robot.body}"
                intake.drop("a scan", cause)
            elif abs((axes := rotation_matrix(mount))[2, 2]) < math.cos(_MOST_TILT):
                tilt = math.degrees(math.acos(abs(axes[2, 2])))
                intake.drop(
                    "a scan",
                    f"TF tilts {message.frame[:60]} by {tilt:.0f} degrees: the lidar is not level",
                )
            elif self._is_repeat(message.stamp, wheels) or self._is_spare(message.stamp, wheels):
                intake.state.counts["skipped_scans"] += 1
            else:
                self.last = message.stamp, wheels
                intake.state.counts["scans"] += 1
                return ReadyScan(message.stamp, self._in_body(message, mount, axes, wheels), wheels)
        return None

    def _patience(self, message: LaserScan, mount: Floats | None) -> float:
        """The seconds after its arrival until which a scan has to wait."""
        if mount is None:
            return _TF_WAIT
        is_expected = self.last is None or self.last[1] is not None or self._robot.latest_stamp
        is_ahead = self._robot.history.is_ahead(message.stamp + max(message.duration, 0))
        return _ODOMETRY_WAIT if is_expected and is_ahead else 0.0

    def _is_repeat(self, stamp: int, wheels: Wheels | None) -> bool:
        """Whether a scan is late, or of a bag that loops. Else the clock has been set back."""
        if self.last is None or stamp > self.last[0]:
            return False
        same = wheels and self.last[1] and wheels.segment.buffer is self.last[1].segment.buffer
        return bool(same) or self._robot.resets.is_replaying or stamp > self.last[0] - SECOND

    def _is_spare(self, stamp: int, wheels: Wheels | None) -> bool:
        """Whether matching is behind, and can do without this scan."""
        if not self._may_skip or len(self._waiting) <= _BEHIND or self.last is None:
            return False
        if not wheels or not self.last[1]:
            return stamp - self.last[0] < _SKIPPED_TIME
        settings = self._intake.settings
        reach = _SKIPPED_WAY * settings.keyframe_distance, _SKIPPED_WAY * settings.keyframe_angle
        return is_near(self.last[1].pose, wheels.pose, *reach)

    def _in_body(
        self, message: LaserScan, mount: Floats, axes: np.ndarray, wheels: Wheels | None
    ) -> Scan:
        count, motion = len(message.ranges), np.zeros(3)
        angles = message.first_angle + message.angle_step * np.arange(count)
        ahead, left = axes[0, :2] + 1j * axes[1, :2]
        end = wheels_at(self._robot, message.stamp + message.duration) if message.duration else None
        if wheels and end and end.segment is wheels.segment:
            motion = between(to_planar(wheels.pose), to_planar(end.pose))
        directions = ahead * np.cos(angles) + left * np.sin(angles)
        times = np.arange(count) / max(count - 1, 1)
        return make_scan(message.ranges, directions, complex(*mount[:2]), times, motion)
