"""The edge that each kind of reading makes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dq_slam.algebra import rotation_matrix
from dq_slam.mapping.messages import Fix, InitialPose, Sighting, Vertical
from dq_slam.mapping.model import (
    IDENTITY,
    Datum,
    Edge,
    EdgeKind,
    Floats,
    MatrixForm,
    Settings,
    chain,
    gravity_edge,
    inverse,
)
from dq_slam.mapping.robots import odometry_variances
from dq_slam.mapping.sensors._geodesy import to_map


class Attachment(NamedTuple):
    """Where a reading was taken, as seen from a keyframe."""

    key: str
    stamp: int  # the keyframe's
    sensor: Floats  # the sensor's pose in the keyframe
    motion: Floats  # the part of that which is odometry, and so adds to the reading's variance
    share: float  # of its stated information that the reading gets


def fix_edge(fix: Fix, at: Attachment, datum: Datum, settings: Settings) -> Edge:
    """A prior on the position of the antenna, which is the edge's lever arm."""
    drift = odometry_variances(at.motion, settings)
    covariance = np.diag([*[drift[:3].mean()] * 3, *[np.inf] * 3])
    covariance[:3, :3] += np.reshape(fix.covariance, (3, 3)) / at.share
    position, matrix = (*to_map(datum, *fix.place), *IDENTITY[3:]), _flat(covariance)
    where = settings.map_frame, at.key, fix.stamp, (fix.stamp, at.stamp)
    return Edge(*where, position, matrix, MatrixForm.TARGET_COVARIANCE, EdgeKind.FIX, at.sensor[:3])


def vertical_edge(vertical: Vertical, at: Attachment, settings: Settings) -> Edge:
    """A prior on the keyframe's roll and pitch."""
    up, drift = rotation_matrix(at.sensor) @ vertical.up, odometry_variances(at.motion, settings)
    stddev = math.sqrt((vertical.stddev or 0) ** 2 / at.share + drift[3:5].mean())
    return gravity_edge(settings.map_frame, at.key, vertical.stamp, at.stamp, up, stddev)


def sighting_edge(sighting: Sighting, at: Attachment, settings: Settings) -> Edge:
    """The pose of a tag in the keyframe."""
    drift = odometry_variances(at.motion, settings)
    matrix = _flat(np.diag(np.square(settings.default_stddev) / at.share + drift))
    where = at.key, sighting.landmark, sighting.stamp, (at.stamp, at.stamp)
    seen = chain(at.sensor, sighting.pose)
    return Edge(*where, seen, matrix, MatrixForm.TARGET_COVARIANCE, EdgeKind.SIGHTING)


def initial_pose_edge(
    given: InitialPose, at: Attachment, kind: EdgeKind, settings: Settings
) -> Edge:
    """A prior on the robot. RViz states only x, y and yaw, so the height and the tilt stay free."""
    pose, where = chain(given.pose, inverse(at.sensor)), (settings.map_frame, at.key, 0)
    edge = Edge(*where, (at.stamp, at.stamp), pose, given.covariance, kind=kind)
    if given.covariance[14] or settings.planar:
        return edge
    covariance = np.reshape(given.covariance, (6, 6)) + np.diag([0, 0, np.inf, np.inf, np.inf, 0])
    # With the tilt unknown, only a lever arm can say where the robot is on its keyframe.
    pose = (*given.pose[:3], *pose[3:])
    return edge._replace(pose=pose, matrix=_flat(covariance), lever_arm=at.sensor[:3])


def _flat(matrix: np.ndarray) -> Floats:
    return tuple(matrix.ravel().tolist())
