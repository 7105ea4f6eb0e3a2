"""Edges and odometry as the intake hears them."""

import numpy as np

from dq_slam.io._stream import _encode
from dq_slam.io._stream._cdr import SECOND
from dq_slam.io._stream._keyframer import Sample
from dq_slam.io._stream._messages import read_odometry


def pose(x=0.0, y=0.0, yaw=0.0):
    return (x, y, 0.0, 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2))


def hear(intake, source, target, value, at=1, covariance=(0.0,) * 36):
    data = _encode.odometry(round(at * SECOND), str(source), str(target), value, covariance)
    intake.hear(read_odometry, data, 0)


def drive(intake, times, places, robot=""):
    for at, place in zip(times, places, strict=True):
        intake.hear_odometry(Sample(robot, round(at * SECOND), place))


def ends(batches):
    return [pair for each in batches for pair in zip(each.sources, each.targets, strict=True)]
