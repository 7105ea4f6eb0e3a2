"""Edges and odometry as the intake hears them."""

from functools import partial

import numpy as np

from dq_slam.mapping.messages._encode import encode_odometry
from dq_slam.mapping.messages._standard import read_edge, read_robot_odometry
from dq_slam.mapping.model._batch import EdgeBatch
from dq_slam.mapping.model._events import Sample
from dq_slam.mapping.model._poses import SECOND


def pose(x=0.0, y=0.0, yaw=0.0):
    return (x, y, 0.0, 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2))


def hear(intake, source, target, value, at=1, covariance=(0.0,) * 36):
    data = encode_odometry(round(at * SECOND), str(source), str(target), value, covariance)
    intake.receive(read_edge, data, 0)


def drive(intake, times, places, robot=""):
    for at, place in zip(times, places, strict=True):
        data = encode_odometry(round(at * SECOND), "odom", "base_link", place, np.zeros(36))
        intake.receive(partial(read_robot_odometry, robot), data, 0)


def split(events):
    """The batches of edges, and the odometry samples."""
    return [[each for each in events if isinstance(each, kind)] for kind in (EdgeBatch, Sample)]


def take(intake):
    return split(intake.take())


def ends(batches):
    return [pair for each in batches for pair in zip(each.sources, each.targets, strict=True)]
