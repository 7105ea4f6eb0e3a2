"""Turn sensors' readings into edges of the keyframe that the odometry relates each one to."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dq_slam.algebra import rotation_matrix
from dq_slam.graph import GraphError
from dq_slam.mapping._cdr import SECOND, Floats
from dq_slam.mapping._events import Datum
from dq_slam.mapping._frames import Frames
from dq_slam.mapping._geodesy import to_map
from dq_slam.mapping._keyframer import odometry_variances
from dq_slam.mapping._messages import Edge, EdgeKind, MatrixForm, gravity_edge
from dq_slam.mapping._readings import Fix, InitialPose, Reading, Sighting, Vertical
from dq_slam.mapping._robot import Robot
from dq_slam.mapping._settings import Settings
from dq_slam.mapping._ties import LATENCY, Tie, tie, tie_now
from dq_slam.mapping._track import IDENTITY, chain, inverse, is_near

PATIENCE = 5.0  # seconds for which a reading waits for TF and for the odometry
MAX_WAITING = 10_000  # readings of one sensor
_MAX_SENSORS = 10_000  # each tag is one
_SLOT = SECOND // 20  # of a faster sensor, only the first reading in each is looked at
POOLED = SECOND  # readings within so long of each other count as one in all
_AVERAGED = SECOND // 2  # over which an accelerometer is averaged
_G, _DRIVING = 9.81, 0.05  # m/s^2; and the tilt, in radians, that gentle driving passes for


@dataclass
class _Sensor:
    """One antenna, IMU or tag of one robot."""

    waiting: deque[tuple[float, Reading]] = field(default_factory=deque)
    slot: int = -1
    forces: list[Vertical] = field(default_factory=list)
    last: tuple[int, Tie, float] | None = None  # the stamp, tie and variance of the last one taken
    rest: int = POOLED  # after which a robot that stands takes another

    def share(self, stamp: int, here: Tie, variance: float, settings: Settings) -> float:
        """How much of its stated information a reading gets. 0 leaves it out.

        One is taken for each keyframe's worth of motion. A robot that stands takes them ever more
        seldom, unless one is far better.
        """
        share, rest = 1.0, POOLED
        if self.last and self.last[1].stretch is here.stretch:
            elapsed, reach = (
                stamp - self.last[0],
                (settings.keyframe_distance, settings.keyframe_angle),
            )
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

    def __init__(self, frames: Frames, drop: Callable[[str, str], None]) -> None:
        self._frames, self._drop = frames, drop
        self._sensors: dict[tuple[str, ...], _Sensor] = {}

    def __len__(self) -> int:
        return sum(len(sensor.waiting) for sensor in self._sensors.values())

    def hear(self, reading: Reading, clock: float) -> None:
        """Take a good reading."""
        name = (
            _NOUNS[type(reading)],
            reading.robot,
            reading.frame,
            getattr(reading, "landmark", ""),
        )
        if name not in self._sensors and len(self._sensors) >= _MAX_SENSORS:
            return self._drop(name[0], f"there are over {_MAX_SENSORS:,} sensors and landmarks")
        sensor = self._sensors.setdefault(name, _Sensor())
        if isinstance(reading, Vertical) and reading.stddev is None:
            forces = sensor.forces
            forces.append(reading)
            if abs(reading.stamp - forces[0].stamp) < _AVERAGED and len(forces) < MAX_WAITING:
                return
            up, sensor.forces = np.mean([each.up for each in forces], axis=0), []
            stddev = _DRIVING + abs(math.hypot(*up) / _G - 1) ** 0.5  # the rest is acceleration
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
                heard, reading = sensor.waiting[0]
                overdue = clock - heard > PATIENCE or len(sensor.waiting) > MAX_WAITING
                try:
                    robot, waited = robots(reading.robot), clock - heard + final * LATENCY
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
        here = tie(robot, reading.stamp, waited, PATIENCE)
        if here is None:
            raise _NotYetError(f"the odometry never covered the stamp of {_NOUNS[type(reading)]}")
        variance = reading.covariance[0] if isinstance(reading, Fix) else 1.0
        if not (share := sensor.share(reading.stamp, here, variance, settings)):
            return []
        pose, drift = chain(here.motion, mount), odometry_variances(here.motion, settings)
        stamps = reading.stamp, (here.stamp, here.stamp)
        if isinstance(reading, Vertical):
            up = rotation_matrix(np.array(pose)) @ reading.up
            stddev = math.sqrt((reading.stddev or 0) ** 2 / share + drift[3:5].mean())
            return [
                gravity_edge(settings.map_frame, here.key, reading.stamp, here.stamp, up, stddev)
            ]
        if isinstance(reading, Sighting):
            covariance = np.diag(np.square(settings.default_stddev) / share + drift)
            seen, form = chain(pose, reading.pose), MatrixForm.TARGET_COVARIANCE
            ends = here.key, reading.landmark
            return [Edge(*ends, *stamps, seen, _flat(covariance), form, EdgeKind.SIGHTING)]
        assert datum is not None
        covariance = np.diag([*[drift[:3].mean()] * 3, *[np.inf] * 3])
        covariance[:3, :3] += np.reshape(reading.covariance, (3, 3)) / share
        position, form = (
            (*to_map(datum, *reading.place), *IDENTITY[3:]),
            MatrixForm.TARGET_COVARIANCE,
        )
        ends, stamps = (settings.map_frame, here.key), (reading.stamp, (reading.stamp, here.stamp))
        return [Edge(*ends, *stamps, position, _flat(covariance), form, EdgeKind.FIX, pose[:3])]

    def _initial_pose(
        self, reading: InitialPose, robot: Robot, waited: float, settings: Settings
    ) -> Edge:
        if reading.frame not in ("", settings.map_frame):
            raise GraphError(f"an initialpose is not in the frame {settings.map_frame}")
        here = tie_now(robot, reading.stamp, waited)
        if here is None:
            raise _NotYetError("an initialpose came for a robot with no odometry and no keyframe")
        base = chain(here.motion, self._mount(robot, robot.base, reading.stamp, exact=False))
        # RViz states only x, y and yaw.
        form = (
            MatrixForm.SOURCE_COVARIANCE if reading.covariance[14] else MatrixForm.PLANAR_COVARIANCE
        )
        starts_map = not robot.trail.present.epoch and robot.name == (*settings.robots, "")[0]
        kind = EdgeKind.INITIAL_POSE if starts_map else EdgeKind.RELOCALISATION
        pose, times = chain(reading.pose, inverse(base)), (here.stamp, here.stamp)
        return Edge(settings.map_frame, here.key, 0, times, pose, reading.covariance, form, kind)

    def _mount(self, robot: Robot, frame: str, stamp: int, exact: bool = True) -> Floats:
        mount = self._frames.pose(robot.body, frame, stamp, exact)
        if mount is None:
            raise _NotYetError(f"TF never connected the frame {frame[:60]} to {robot.body}")
        return mount


class _NotYetError(Exception):
    """A reading has to wait. The message is the cause of its being dropped, if it waits in vain."""


_NOUNS = {Fix: "a fix", Vertical: "an Imu", Sighting: "a sighting", InitialPose: "an initialpose"}


def _flat(matrix: np.ndarray) -> Floats:
    return tuple(matrix.ravel().tolist())
