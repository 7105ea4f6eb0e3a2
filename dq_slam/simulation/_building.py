"""A robot with wheels and a 2D lidar in an office floor. Positions are complex numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dq_slam.algebra import rotation_matrix
from dq_slam.graph import as_poses
from dq_slam.mapping.messages import (
    LASER_SCAN,
    ODOMETRY,
    encode_odometry,
    encode_scan,
    encode_transforms,
)
from dq_slam.mapping.model import SECOND, Floats, prefixed
from dq_slam.mapping.offline import Recorded

_SPEED, _TURN_RATE = 1.0, 1.0  # metres and radians a second
_TICK = 0.05  # seconds between odometry messages
_TF = "tf2_msgs/msg/TFMessage"


def _line(*corners: complex) -> list[tuple[complex, complex]]:
    return list(pairwise(corners))


def _box(low: complex, size: complex) -> list[tuple[complex, complex]]:
    return _line(low, low + size.real, low + size, low + 1j * size.imag, low)


def _twin_room(x: float) -> list[tuple[complex, complex]]:
    """A room off the north corridor, with its door at x + 3.5 and a cupboard."""
    shell = _line(x + 3 + 10j, x + 10j, x + 14j, x + 5 + 14j, x + 5 + 10j, x + 4 + 10j)
    return shell + _box(x + 0.2 + 12.6j, 1.2 + 1.2j)


# (k, 2) the ends of each wall: a corridor round a core, two identical rooms, and a hall.
OFFICE = np.array(
    _line(3 + 10j, 10j, 0, 6, 6 - 0.8j, 8 - 0.8j, 8, 22, 22 - 3j, 29 - 3j, 29 + 6j, 22 + 6j)
    + _line(22 + 6j, 22 + 10j, 18 + 10j)
    + _line(8 + 10j, 13 + 10j)
    + _twin_room(3)
    + _twin_room(13)
    + _line(3 + 3j, 11 + 3j, 11 + 4.5j, 14 + 4.5j, 14 + 3j, 19 + 3j, 19 + 7j, 3 + 7j, 3 + 3j)
    + _box(24.5 + 0.5j, 0.6 + 0.6j)
    + _box(27 + 3.5j, 1.5 + 0.8j)
    + _box(0.1 + 4j, 0.4 + 1.5j)
    + _box(16.5 + 0.1j, 0.5 + 0.4j)
)
ROUND_THE_CORE = 1.5 + 1.5j, 20.5 + 1.5j, 20.5 + 8.5j, 1.5 + 8.5j, 1.5 + 1.5j, 6 + 1.5j
EVERY_ROOM = (
    *(1.5 + 1.5j, 23 + 1.5j, 27 - 1j, 26 + 3j, 20.5 + 3j, 20.5 + 8.5j),
    *(16.5 + 8.5j, 16.5 + 12j, 15 + 11.5j, 16.5 + 11j, 16.5 + 8.5j),
    *(6.5 + 8.5j, 6.5 + 12j, 5 + 11.5j, 6.5 + 11j, 6.5 + 8.5j),
    *(1.5 + 8.5j, 1.5 + 1.5j, 8 + 1.5j),
)


class Lidar(NamedTuple):
    """A lidar, and its pose on the robot."""

    mount: Floats = (0.2, 0, 0.3, 0, 0, 0, 1)
    first_angle: float = -3 * math.pi / 4
    last_angle: float = 3 * math.pi / 4
    beams: int = 271
    period: float = 0.2  # seconds from one scan to the next
    sweep: float = 0.0  # seconds from the first beam to the last
    furthest: float = 12.0
    stddev: float = 0.01


def cast(walls: np.ndarray, origins: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """(n,) how far each of n beams goes before it meets one of (k, 2) walls, or infinity."""
    along, start = walls[:, 1] - walls[:, 0], walls[:, 0] - origins[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        across = (directions.conj()[:, None] * along).imag
        ranges = (start.conj() * along).imag / across
        shares = (start.conj() * directions[:, None]).imag / across
    return np.where((ranges > 0) & (shares >= 0) & (shares <= 1), ranges, np.inf).min(axis=1)


@dataclass
class LaserRun:
    """A drive from one waypoint to the next. It has the `topics` and `messages` of a recording.

    The odometry starts at the origin. It takes each way as too long, and each turn as too wide.
    """

    waypoints: Sequence[complex] = ROUND_THE_CORE
    lidar: Lidar = field(default_factory=Lidar)
    walls: np.ndarray = field(default_factory=lambda: OFFICE)
    people: Sequence[tuple[complex, complex]] = ()  # each one's start and velocity
    robot: str = ""
    start: float = 100.0  # seconds
    seed: int = 0

    @property
    def topics(self) -> dict[str, str]:
        """Each topic's type."""
        odometry, scan = (prefixed(self.robot, name) for name in ("odom", "scan"))
        return {"/tf_static": _TF, odometry: ODOMETRY, scan: LASER_SCAN}

    @property
    def end(self) -> float:
        """The time at which the robot arrives."""
        return float(self._corners[0][-1])

    def truth(self, seconds: np.ndarray | float) -> np.ndarray:
        """(..., 3) the robot's x, y and yaw in the building, at any times."""
        times, poses = self._corners
        return np.stack([np.interp(seconds, times, axis) for axis in poses.T], axis=-1)

    def odometry(self, seconds: np.ndarray | float) -> np.ndarray:
        """(..., 3) the same as the wheels tell it."""
        return np.stack([np.interp(seconds, self._ticks, axis) for axis in self._wheels.T], axis=-1)

    def ranges(self, seconds: float, random: np.random.Generator) -> np.ndarray:
        """What the scan with this stamp measures."""
        lidar = self.lidar
        x, y, yaw = self.truth(seconds + np.linspace(0, lidar.sweep, lidar.beams)).T
        angles = np.linspace(lidar.first_angle, lidar.last_angle, lidar.beams)
        ahead, left = rotation_matrix(lidar.mount)[:2, :2].T @ [1, 1j]
        turns, walls = np.exp(1j * yaw), [self.walls]
        for place, velocity in self.people:
            walls.append(np.array(_box(place + velocity * (seconds - self.start), 0.4 + 0.4j)))
        origins = x + 1j * y + turns * complex(*lidar.mount[:2])
        beams = turns * (ahead * np.cos(angles) + left * np.sin(angles))
        ranges = cast(np.vstack(walls), origins, beams) + random.normal(0, lidar.stddev, len(beams))
        return np.where(ranges < lidar.furthest, ranges, np.inf)

    def scan(self, seconds: float, random: np.random.Generator) -> bytes:
        """The sensor_msgs/LaserScan with this stamp."""
        lidar, frame = self.lidar, prefixed(self.robot, "laser")
        angles = lidar.first_angle, (lidar.last_angle - lidar.first_angle) / (lidar.beams - 1)
        ranges, stamp = self.ranges(seconds, random), round(seconds * SECOND)
        return encode_scan(stamp, frame, ranges, angles, lidar.furthest, lidar.sweep)

    def messages(self) -> Iterator[Recorded]:
        """Yield the lidar's mount, and then the odometry and the scans as they would arrive."""
        lidar, random, due = self.lidar, np.random.default_rng(self.seed), self.start
        static, odometry, scan = self.topics
        frames = [prefixed(self.robot, name) for name in ("odom", "base_link", "laser")]
        mount = encode_transforms(0, frames[1], frames[2], np.array([lidar.mount], float))
        yield Recorded(static, _TF, round(self.start * SECOND), mount)
        for now in self._ticks.tolist():
            stamp, pose = round(now * SECOND), as_poses(self.odometry(now)[None], 1, "odometry")
            data = encode_odometry(stamp, frames[0], frames[1], pose, np.zeros(36))
            yield Recorded(odometry, ODOMETRY, stamp, data)
            if now >= due + lidar.sweep - 1e-6:
                yield Recorded(scan, LASER_SCAN, stamp, self.scan(due, random))
                due += lidar.period

    @cached_property
    def _corners(self) -> tuple[np.ndarray, np.ndarray]:
        """The times and the (k, 3) poses between which the robot only turns or only drives."""
        places = np.array(self.waypoints, complex)
        yaws, places = np.unwrap(np.angle(np.diff(places))).repeat(2), places.repeat(2)[1:-1]
        seconds = np.abs(np.diff(places)) / _SPEED + np.abs(np.diff(yaws)) / _TURN_RATE
        return self.start + np.r_[0, seconds.cumsum()], np.c_[places.real, places.imag, yaws]

    @cached_property
    def _ticks(self) -> np.ndarray:
        return self.start + _TICK * np.arange(math.ceil((self.end - self.start) / _TICK) + 1)

    @cached_property
    def _wheels(self) -> np.ndarray:
        steps, random = np.diff(self.truth(self._ticks), axis=0), np.random.default_rng(self.seed)
        ways = np.hypot(*steps[:, :2].T) * random.normal(1.03, 0.05, len(steps))
        turns = 1.04 * steps[:, 2] + ways * random.normal(0.01, 0.03, len(steps))
        yaws = np.r_[0, turns.cumsum()]
        places = np.r_[0, (ways * np.exp(1j * yaws[1:])).cumsum()]
        return np.c_[places.real, places.imag, yaws]
