"""Hold and thin the sensors' readings, and relate each to a keyframe by the odometry."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dq_slam.algebra import rotation_matrix
from dq_slam.graph import GraphError
from dq_slam.mapping.messages import Fix, InitialPose, Reading, Sighting, Vertical
from dq_slam.mapping.model import (
    IDENTITY,
    SECOND,
    Datum,
    Edge,
    EdgeKind,
    Floats,
    Settings,
    chain,
    inverse,
    is_near,
    prefixed,
)
from dq_slam.mapping.robots import Keyframe, OdometryHistory, OdometrySegment, Robot, TfTree
from dq_slam.mapping.sensors._edges import (
    Attachment,
    fix_edge,
    initial_pose_edge,
    sighting_edge,
    vertical_edge,
)
from dq_slam.mapping.sensors._lag import LagDetector

LATENCY = 1.0  # seconds that a front end may take to send a keyframe, or odometry to arrive
PATIENCE = 5.0  # seconds for which a reading waits for TF and for the odometry
MAX_WAITING = 10_000  # readings of one sensor
_MAX_SENSORS = 10_000  # each tag is one
_SLOT = SECOND // 20  # of a faster sensor, only the first reading in each is looked at
POOLED = SECOND  # readings within so long of each other count as one in all
_AVERAGED = SECOND // 2  # over which an accelerometer is averaged
_G, _DRIVING = 9.81, 0.05  # m/s^2; and the tilt, in radians, that gentle driving passes for


class KeyframeOffset(NamedTuple):
    """A pose of the robot, as seen from a keyframe."""

    key: str
    stamp: int  # the keyframe's
    motion: Floats
    odometry: Floats  # at the pose
    segment: OdometrySegment


@dataclass
class _Sensor:
    """One antenna, IMU or tag of one robot."""

    waiting: deque[tuple[float, Reading]] = field(default_factory=deque)
    slot: int = -1
    forces: list[Vertical] = field(default_factory=list)
    last: tuple[int, KeyframeOffset, float] | None = None  # with its stamp and variance
    rest: int = POOLED  # after which a robot that stands takes another
    lags: LagDetector | None = None

    def share(self, stamp: int, here: KeyframeOffset, variance: float, settings: Settings) -> float:
        """How much of its stated information a reading gets. 0 leaves it out.

        One is taken for each keyframe's worth of motion. A robot that stands takes them ever more
        seldom, unless one is far better.
        """
        share, rest = 1.0, POOLED
        if self.last and self.last[1].segment is here.segment:
            elapsed = stamp - self.last[0]
            reach = settings.keyframe_distance, settings.keyframe_angle
            better = variance < self.last[2] / 4
            if not better and is_near(self.last[1].odometry, here.odometry, *reach):
                if elapsed < self.rest:
                    return 0.0
                rest = 2 * self.rest
            if elapsed <= 0:
                return 0.0
            share = 1.0 if better else min(elapsed / POOLED, 1.0)
        self.last, self.rest = (stamp, here, variance), rest
        return share


class Sensors:
    """Holds each reading until TF and the odometry have reached its stamp."""

    def __init__(self, tf: TfTree, drop: Callable[[str, str], None]) -> None:
        self._tf, self._drop = tf, drop
        self._sensors: dict[tuple[str, ...], _Sensor] = {}

    def __len__(self) -> int:
        return sum(len(sensor.waiting) for sensor in self._sensors.values())

    def warnings(self, settings: Settings) -> Iterator[str]:
        """One for each receiver whose fixes seem to be stamped wrongly."""
        for (_, robot, *_), sensor in self._sensors.items():
            if lag := sensor.lags and sensor.lags.lag:
                yield (
                    f"the errors of the fixes on {prefixed(robot, settings.gnss_topic)} follow the "
                    f"velocity, as if they were stamped {abs(lag):.1f} s "
                    f"{'late' if lag > 0 else 'early'}: set gnss_delay to "
                    f"{settings.gnss_delay + lag:.1f}"
                )

    def receive(self, reading: Reading, clock: float) -> None:
        """Take a good reading."""
        name = _NOUNS[type(reading)], reading.robot, reading.frame, getattr(reading, "landmark", "")
        if name not in self._sensors and len(self._sensors) >= _MAX_SENSORS:
            return self._drop(name[0], f"there are over {_MAX_SENSORS:,} sensors and landmarks")
        sensor = self._sensors.setdefault(name, _Sensor())
        if isinstance(reading, Vertical) and reading.stddev is None:
            forces = sensor.forces
            forces.append(reading)
            if abs(reading.stamp - forces[0].stamp) < _AVERAGED and len(forces) < MAX_WAITING:
                return
            up, sensor.forces = np.mean([each.up for each in forces], axis=0), []
            # Some drivers report in g. Whatever else departs from gravity is acceleration.
            gravity = _G if math.hypot(*up) > _G**0.5 else 1.0
            stddev = _DRIVING + abs(math.hypot(*up) / gravity - 1) ** 0.5
            reading = forces[len(forces) // 2]._replace(up=tuple(up.tolist()), stddev=stddev)
        if reading.stamp // _SLOT != sensor.slot or isinstance(reading, InitialPose):
            sensor.slot = reading.stamp // _SLOT
            sensor.waiting.append((clock, reading))

    def edges(
        self,
        robots: Callable[[str], Robot],
        datum: Datum | None,
        settings: Settings,
        clock: float,
        final: bool,
    ) -> list[Edge]:
        """The edges of the readings that are ready. If `final`, none waits for a later keyframe."""
        edges = []
        for (noun, *_), sensor in self._sensors.items():
            while sensor.waiting:
                arrived, reading = sensor.waiting[0]
                overdue = clock - arrived > PATIENCE or len(sensor.waiting) > MAX_WAITING
                try:
                    robot, waited = robots(reading.robot), clock - arrived + final * LATENCY
                    edges += self._edge(sensor, reading, robot, waited, datum, settings)
                except _NotYetError as error:
                    if not overdue:
                        break
                    self._drop(noun, str(error))
                except GraphError as error:
                    self._drop(noun, str(error))
                sensor.waiting.popleft()
        return edges

    def _edge(
        self,
        sensor: _Sensor,
        reading: Reading,
        robot: Robot,
        waited: float,
        datum: Datum | None,
        settings: Settings,
    ) -> list[Edge]:
        if isinstance(reading, InitialPose):
            return [self._initial_pose(reading, robot, waited, settings)]
        mount = self._mount(robot, reading.frame or robot.base, reading.stamp)
        here = _offset_at(robot, reading.stamp, waited)
        if here is None:
            raise _NotYetError(f"the odometry never covered the stamp of {_NOUNS[type(reading)]}")
        variance = reading.covariance[0] if isinstance(reading, Fix) else 1.0
        if not (share := sensor.share(reading.stamp, here, variance, settings)):
            return []
        at = Attachment(here.key, here.stamp, chain(here.motion, mount), here.motion, share)
        if isinstance(reading, Vertical):
            self._check_upright(reading, robot, mount, here)
            edge = vertical_edge(reading, at, settings)
        elif isinstance(reading, Sighting):
            edge = sighting_edge(reading, at, settings)
        else:
            assert datum is not None
            edge, sensor.lags = fix_edge(reading, at, datum, settings), sensor.lags or LagDetector()
            places = (complex(*pose[:2]) for pose in (chain(here.odometry, mount), edge.pose))
            sensor.lags.add(reading.stamp / SECOND, here.segment.epoch, *places)
        return [edge._replace(sensor=reading.frame)]

    def _check_upright(
        self, reading: Vertical, robot: Robot, mount: Floats, here: KeyframeOffset
    ) -> None:
        """A robot may turn over, but then its odometry says so too."""
        base = self._tf.pose(robot.body, robot.base, reading.stamp, False) or IDENTITY
        up = rotation_matrix(chain(inverse(base), mount)) @ reading.up
        is_upright = rotation_matrix(chain(here.odometry, base))[2, 2] > 0
        if is_upright and up[2] < -math.hypot(*up[:2]):
            raise GraphError(
                f"the Imu in {reading.frame[:60]} is upside down against its TF: check its mount, "
                "and that it reads upwards at rest"
            )

    def _initial_pose(
        self, reading: InitialPose, robot: Robot, waited: float, settings: Settings
    ) -> Edge:
        if reading.frame not in ("", settings.map_frame):
            raise GraphError(f"an initialpose is not in the frame {settings.map_frame}")
        here = _offset_now(robot, reading.stamp, waited)
        if here is None:
            raise _NotYetError("an initialpose came for a robot with no odometry and no keyframe")
        base = chain(here.motion, self._mount(robot, robot.base, reading.stamp, exact=False))
        starts_map = not robot.history.present.epoch and robot.name == (*settings.robots, "")[0]
        kind = EdgeKind.INITIAL_POSE if starts_map else EdgeKind.RELOCALISATION
        return initial_pose_edge(
            reading, Attachment(here.key, here.stamp, base, here.motion, 1), kind, settings
        )

    def _mount(self, robot: Robot, frame: str, stamp: int, exact: bool = True) -> Floats:
        mount = self._tf.pose(robot.body, frame, stamp, exact)
        if mount is None:
            raise _NotYetError(f"TF never connected the frame {frame[:60]} to {robot.body}")
        return mount


def _offset_at(robot: Robot, stamp: int, waited: float) -> KeyframeOffset | None:
    """The robot's pose at a stamp in the last keyframe before it, or None if that has to wait.

    The choice does not depend on the order in which topics are received, so a bag gives the same.
    """
    history = robot.history
    if not history.present.buffer.stamps:
        return _between_keyframes(robot.edge_history, stamp) if waited >= LATENCY else None
    segment = None if history.is_ahead(stamp) else history.segment_at(stamp)
    if segment is None or not segment.knows(stamp):
        return None
    keyframe, keyframes = history.last_keyframe(segment, stamp), segment.keyframes
    settled = robot.keyframer or (keyframes and keyframes[-1].stamp >= stamp) or waited >= LATENCY
    if keyframe is None and keyframes:
        keyframe = keyframes[0]
    elif keyframe is None and waited > PATIENCE and not robot.keyframer:
        keyframe = robot.pairing.add_own(segment, stamp)
    return _offset_from(segment, keyframe, stamp) if keyframe and settled else None


def _offset_now(robot: Robot, stamp: int, waited: float) -> KeyframeOffset | None:
    """The robot's present pose in a keyframe. It is that at the stamp, if the odometry has it."""
    history, segment = robot.history, robot.history.present
    if robot.latest_stamp is None:
        key = robot.newest if waited >= LATENCY else None
        return KeyframeOffset(key, stamp, IDENTITY, IDENTITY, segment) if key else None
    if not segment.knows(stamp):
        if waited < LATENCY:
            return None
        stamp = robot.latest_stamp
    keyframe = history.last_keyframe(segment, stamp) or next(iter(segment.keyframes), None)
    if keyframe is None and not robot.keyframer:
        keyframe = robot.pairing.add_own(segment, stamp)
    return keyframe and _offset_from(segment, keyframe, stamp)


def _between_keyframes(history: OdometryHistory, stamp: int) -> KeyframeOffset | None:
    """Without odometry, the edge between the keyframes on each side is interpolated."""
    segment = history.segment_at(stamp)
    keyframe = segment and history.last_keyframe(segment, stamp)
    if segment and keyframe and segment.knows(stamp):
        return _offset_from(segment, keyframe, stamp)
    return None


def _offset_from(segment: OdometrySegment, keyframe: Keyframe, stamp: int) -> KeyframeOffset:
    pose = segment.buffer.at(stamp)
    motion = chain(inverse(keyframe.pose), pose)
    return KeyframeOffset(keyframe.key, keyframe.stamp, motion, pose, segment)


class _NotYetError(Exception):
    """A reading has to wait. The message is the cause of its being dropped, if it waits in vain."""


_NOUNS = {Fix: "a fix", Vertical: "an Imu", Sighting: "a sighting", InitialPose: "an initialpose"}
