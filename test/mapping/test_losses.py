"""What odometry says of itself: that it is lost, or far less sure than a moment ago."""

from functools import partial

import numpy as np
import pytest
from stream_cases import ends, hear, pose, take

from dq_slam.mapping.intake._intake import Intake
from dq_slam.mapping.messages._encode import encode_odometry
from dq_slam.mapping.messages._standard import read_robot_odometry
from dq_slam.mapping.model._poses import SECOND
from dq_slam.mapping.model._settings import Settings
from dq_slam.mapping.output._map_to_odom import MapToOdom
from dq_slam.mapping.output._solver import MapSolver

SETTINGS = Settings(keyframes_from_odom=True, keyframe_distance=0.99, planar=True)
NO_POSE = None


def heard(variances, intake=None):
    """The robot drives a metre a second, and sends one of these with each sample."""
    intake = intake or Intake(SETTINGS)
    for step, variance in enumerate(variances):
        value = (0.0,) * 7 if variance is NO_POSE else pose(step)
        data = encode_odometry(
            (1 + step) * SECOND, "odom", "base", value, np.eye(6) * (variance or 0)
        )
        intake.receive(partial(read_robot_odometry, ""), data, 0)
    return intake


@pytest.mark.parametrize(
    ("variances", "weak"),
    [
        ([0.01, 0.01, NO_POSE, NO_POSE, 0.01, 0.01], [0, 1, 0]),
        ([0.01, 0.01, NO_POSE, 9999, 0.01, 0.01], [0, 1, 0]),
        ([0, 0, 9999, 9999, 0, 0], [0, 1, 0]),
        ([0.01, 0.01, 25, 25.01, 25.02], [0, 1, 0, 0]),
        ([9999, 0.01, 0.01], [0, 0]),  # as RTAB-Map's first message has it
        ([1e6, 1e6, 1e6], [0, 0]),  # a driver's word for unknown
        ([1e-9, 1e-3, 1e-9, 1e-3], [0, 0, 0]),  # standing and driving
        ([500, 3000, 12000, 20000], [0, 0, 0]),  # a filter's, which grows without bound
    ],
)
def test_the_edge_across_a_loss_is_weak_and_no_other(variances, weak):
    intake = heard(variances)
    (batch,), _ = take(intake)
    assert (batch.information[:, 0, 0] < 1e-3).tolist() == weak
    assert ends([batch]) == [(str(k), str(k + 1)) for k in range(len(weak))]
    assert not intake.drops.total


def test_it_is_warned_of_until_something_places_the_robot_also_after_a_restart():
    events = heard([0.01] * 3 + [NO_POSE] + [0.01] * 3).take()
    intake, estimate = Intake(SETTINGS), MapSolver(SETTINGS)
    intake.restore(events)
    assert not intake.take()

    def warnings(events):
        for event in events:
            estimate.apply(event)
        return estimate.solve(SETTINGS, pose()).warnings

    assert ["was lost" in each for each in warnings(events)] == [True]
    hear(intake, 0, 4, pose(9, 3, 1), at=8)
    assert not warnings(intake.take())


def test_tf_is_warned_of_while_the_odometry_is_lost():
    intake, estimate = heard([0.01] * 3 + [NO_POSE]), MapSolver(SETTINGS)
    for event in intake.take():
        estimate.apply(event)
    found = MapToOdom().find(intake, estimate.solve(SETTINGS, pose()), pose())
    assert "odom" in found.children and "says that it is lost" in found.warnings[0]
