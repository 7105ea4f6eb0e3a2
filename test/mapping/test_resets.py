"""The reset detector tells a robot that moved from odometry that restarted, was lost or repeats."""

import pytest
from stream_cases import pose

from dq_slam.mapping.messages import Odometry
from dq_slam.mapping.model import SECOND
from dq_slam.mapping.robots._history import OdometryHistory
from dq_slam.mapping.robots._resets import Motion, ResetDetector, Tracking


class Follower:
    """A detector, with the history that a robot keeps beside it."""

    def __init__(self, seconds=20):
        self.detector, self.history = ResetDetector(), OdometryHistory(1000)
        for step in range(10 * seconds + 1):
            assert self.send(100 + step / 10, pose(step / 10)) is Motion.CONTINUOUS

    def send(self, at, value, variance=0.0):
        stamp = round(at * SECOND)
        if not self.detector.has_pose(Odometry("", stamp, "odom", "base", value, variance)):
            return None
        motion = self.detector.classify(stamp, value, pose(), self.history.present.buffer)
        if motion is not Motion.REPLAYED:
            self.history.add(stamp, value, motion is not Motion.CONTINUOUS)
        return motion


@pytest.mark.parametrize(
    ("at", "value", "expected"),
    [
        (120.1, pose(20.4), Motion.CONTINUOUS),  # a scan matcher's jitter
        (120.1, pose(23), Motion.RESET),
        (120.1, pose(20.1, 0, 2), Motion.RESET),
        (150, pose(60), Motion.CONTINUOUS),  # it drove on while nothing listened
        (150, pose(500), Motion.RESET),
        (150, pose(0.2), Motion.RESET),  # it could have driven there, but that is the origin
        (50, pose(20.1), Motion.CONTINUOUS),  # the clock was set back
        (50, pose(3), Motion.RESET),
        (119.95, pose(19.9), Motion.REPLAYED),  # a late message
        (105, pose(5), Motion.REPLAYED),
    ],
)
def test_the_next_sample_of_a_robot_that_drives_a_metre_a_second(at, value, expected):
    assert Follower().send(at, value) is expected


def test_a_looping_bag_is_replayed_until_it_departs_from_the_first_time():
    robot = Follower()
    assert {robot.send(100 + k / 10, pose(k / 10)) for k in range(30)} == {Motion.REPLAYED}
    assert robot.detector.is_replaying
    assert robot.send(103, pose(3, 0.2)) is Motion.RESET
    assert not robot.detector.is_replaying


def test_a_replay_that_runs_past_its_end_goes_on():
    robot = Follower()
    for step in range(201):
        robot.send(100 + step / 10, pose(step / 10))
    assert robot.send(120.1, pose(20.1)) is Motion.CONTINUOUS


def test_a_loss_is_reported_once_with_the_first_good_sample():
    robot = Follower()
    assert robot.send(120.1, (0.0,) * 7) is None and robot.detector.tracking is Tracking.LOST
    assert robot.send(120.2, pose(20), 9999) is None
    assert robot.send(120.3, pose(20.1)) is Motion.RECOVERED
    assert robot.send(120.4, pose(20.2)) is Motion.CONTINUOUS
    assert robot.detector.tracking is Tracking.GOOD
