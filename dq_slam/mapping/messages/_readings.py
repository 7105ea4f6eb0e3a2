"""Read the messages of sensors, by each one's own conventions."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dq_slam.algebra import rotation_matrix
from dq_slam.graph import GraphError
from dq_slam.mapping.messages._cdr import Cursor
from dq_slam.mapping.model import SECOND, Floats, is_pose

NAV_SAT_FIX = "sensor_msgs/msg/NavSatFix"
LASER_SCAN = "sensor_msgs/msg/LaserScan"
IMU = "sensor_msgs/msg/Imu"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"

_UNKNOWN_COVARIANCE, _NOT_MEASURED = 0, -1.0  # as the messages define them
_HIGHEST = 1e5  # metres above or below the ellipsoid
_UNAIDED_GNSS = np.diag([3.0, 3, 6]) ** 2  # for a covariance that is not known
_LONGEST_SWEEP = 2.0  # seconds; a driver that states more has its units wrong
_FILTER_TILT = 0.02  # radians: about what makers of MEMS units state for a moving one


class Fix(NamedTuple):
    """Where a GNSS antenna was."""

    robot: str
    stamp: int
    frame: str
    place: Floats  # latitude, longitude and altitude, which is NaN if it is not known
    covariance: Floats  # 3x3: east, north and up


class Vertical(NamedTuple):
    """The upward direction in an IMU's axes."""

    robot: str
    stamp: int
    frame: str
    up: Floats
    stddev: float | None  # None if `up` is what the accelerometer read, in m/s^2


class Sighting(NamedTuple):
    """A landmark's pose in a camera's frame."""

    robot: str
    stamp: int
    frame: str
    landmark: str
    pose: Floats


class InitialPose(NamedTuple):
    """Where the user says that a robot is now."""

    robot: str
    stamp: int
    frame: str
    pose: Floats
    covariance: Floats


class LaserScan(NamedTuple):
    """One sweep of a 2D lidar. Its stamp is that of its first beam."""

    robot: str
    stamp: int
    frame: str
    first_angle: float
    angle_step: float
    duration: int  # from the first beam to the last
    ranges: np.ndarray  # NaN where there is no return


Reading = Fix | Vertical | Sighting | InitialPose


def read_fix(robot: str, data: bytes, delay: float = 0.0) -> list[Fix]:
    """Read a sensor_msgs/NavSatFix that is stamped so many seconds late. It may hold no fix."""
    cursor = Cursor(data)
    stamp, frame = cursor.header()
    (status,), _ = cursor.read("b", 1), cursor.read("H", 2)
    place, covariance, (kind,) = cursor.floats(3), cursor.floats(9), cursor.read("B", 1)
    cursor.finish()
    if status < 0 or place[:2] == (0, 0):  # many receivers send zeros until they have one
        return []
    if math.isnan(place[0]) or math.isnan(place[1]):
        raise GraphError("a fix has a NaN latitude or longitude")
    if abs(place[0]) > 90 or abs(place[1]) > 360 or abs(place[2]) > _HIGHEST:
        raise GraphError("a fix has a latitude, longitude or altitude out of range")
    matrix = np.reshape(covariance, (3, 3))
    if kind == _UNKNOWN_COVARIANCE or not np.nan_to_num(matrix).any():
        matrix = _UNAIDED_GNSS
    free = ~np.isfinite(matrix.diagonal()) | [False, False, math.isnan(place[2])]
    matrix = np.where(np.isfinite(matrix) & ~free & ~free[:, None], matrix, 0.0)
    matrix[free, free] = math.inf
    stamp -= round(delay * SECOND) * (stamp > 0)
    return [Fix(robot, stamp, frame.lstrip("/"), place, tuple(matrix.ravel().tolist()))] * (
        stamp >= 0
    )


def read_imu(robot: str, data: bytes) -> list[Vertical]:
    """Read a sensor_msgs/Imu: its orientation if it has one, and else its acceleration."""
    cursor = Cursor(data)
    stamp, frame = cursor.header()
    turn, variances, _ = cursor.floats(4), cursor.floats(9), cursor.floats(12)
    force, of_force = cursor.floats(3), cursor.floats(9)
    cursor.finish()
    has_force = of_force[0] != _NOT_MEASURED and any(force)
    untouched = turn == (0, 0, 0, 1) and not any(variances)  # as a new message has it
    stddev: float | None = None
    if variances[0] != _NOT_MEASURED and any(turn) and not (untouched and has_force):
        if not is_pose((0, 0, 0, *turn)) or not 0 <= variances[0] + variances[4] < math.inf:
            raise GraphError("an Imu has a NaN in its orientation")
        up = tuple(rotation_matrix(np.r_[0, 0, 0, np.divide(turn, math.hypot(*turn))])[2].tolist())
        stddev = math.sqrt((variances[0] + variances[4]) / 2) or _FILTER_TILT
    elif not has_force:
        raise GraphError("an Imu has neither an orientation nor an acceleration")
    elif not math.hypot(*(up := force)) < 1e6:
        raise GraphError("an Imu has a NaN in its acceleration")
    return [Vertical(robot, stamp, frame.lstrip("/"), up, stddev)]


def read_scan(robot: str, data: bytes) -> list[LaserScan]:
    """Read a sensor_msgs/LaserScan. A range outside its stated limits is no return."""
    cursor = Cursor(data)
    stamp, frame = cursor.header()
    first, _, step, pause, _, nearest, furthest = cursor.read("7f")
    ranges, _ = cursor.float32s(), cursor.float32s()
    cursor.finish()
    if not math.isfinite(first + step) or (not step and len(ranges) > 1):
        raise GraphError("a scan has a NaN angle, or an angle_increment of zero")
    seconds = pause * (len(ranges) - 1)
    duration = round(seconds * SECOND) if abs(seconds) < _LONGEST_SWEEP else 0
    with np.errstate(invalid="ignore"):
        ranges = np.where(
            (ranges < nearest) | ((ranges >= furthest) & (furthest > nearest)), np.nan, ranges
        )
    return [LaserScan(robot, stamp, frame.lstrip("/"), first, step, duration, ranges)]


def read_initial_pose(robot: str, data: bytes) -> list[InitialPose]:
    """Read a geometry_msgs/PoseWithCovarianceStamped."""
    cursor = Cursor(data)
    stamp, frame = cursor.header()
    pose, covariance = cursor.floats(7), cursor.floats(36)
    cursor.finish()
    if not is_pose(pose) or not all(value > -math.inf for value in covariance):
        raise GraphError("an initialpose has a NaN or a zero quaternion")
    return [InitialPose(robot, stamp, frame.lstrip("/"), pose, covariance)]
