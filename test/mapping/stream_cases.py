"""Edges and odometry as the intake hears them."""

import numpy as np

from dq_slam.mapping._cdr import SECOND
from dq_slam.mapping._encode import encode_odometry
from dq_slam.mapping._keyframer import Sample
from dq_slam.mapping._messages import read_odometry


def pose(x=0.0, y=0.0, yaw=0.0):
    return (x, y, 0.0, 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2))


def hear(intake, source, target, value, at=1, covariance=(0.0,) * 36):
    data = encode_odometry(round(at * SECOND), str(source), str(target), value, covariance)
    intake.hear(read_odometry, data, 0)


def drive(intake, times, places, robot=""):
    for at, place in zip(times, places, strict=True):
        intake.hear_odometry(Sample(robot, round(at * SECOND), place))


def ends(batches):
    return [pair for each in batches for pair in zip(each.sources, each.targets, strict=True)]
