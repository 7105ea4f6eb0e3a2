"""A front end's keyframes are paired with the odometry by their stamps."""

import numpy as np
import pytest
from stream_cases import drive, hear, pose

from dq_slam.graph import EdgeClass, edge_classes
from dq_slam.mapping.intake import Intake
from dq_slam.mapping.model import SECOND, EdgeKind, Settings
from dq_slam.mapping.output import MapSolver
from dq_slam.mapping.robots._history import OdometryHistory
from dq_slam.mapping.robots._pairing import Pairing


class Robot:
    """Its odometry's x is its time in seconds, plus an offset."""

    def __init__(self):
        self.history = OdometryHistory(1000)
        self.pairing = Pairing("", self.history)

    def drive(self, times, offset=0, reset=False):
        for count, at in enumerate(times):
            self.history.add(at * SECOND, pose(at + offset), reset and not count)

    def step(self, number, at):
        self.pairing.add(str(number - 1), str(number), round(at * SECOND), True)
        return self.pairing.pair(Settings())

    def paired(self):
        segments = self.history.segments
        return [{each.key: round(each.pose[0], 9) for each in one.keyframes} for one in segments]


def test_a_keyframe_waits_for_the_odometry_and_gets_its_interpolated_pose():
    robot = Robot()
    robot.drive([1, 2])
    robot.step(1, 2.25)
    assert robot.paired() == [{}] and len(robot.pairing.unpaired) == 1
    robot.drive([3])
    robot.pairing.pair(Settings())
    assert robot.paired() == [{"1": 2.25}] and not robot.pairing.unpaired


def test_a_keyframe_in_a_long_gap_of_the_odometry_is_passed_over():
    robot = Robot()
    robot.drive([1, 2, 9, 10])
    robot.step(1, 5)
    robot.step(2, 9.5)
    assert robot.paired() == [{"2": 9.5}]


def test_of_a_whole_graph_under_one_stamp_only_the_newest_keyframe_is_paired():
    robot = Robot()
    robot.drive([1, 2, 3])
    for number in 1, 2, 3:
        robot.step(number, 2)
    assert robot.paired() == [{"3": 2}]


def test_after_the_clock_went_back_the_order_of_keys_says_which_odometry_is_meant():
    robot = Robot()
    robot.drive(range(1, 10))
    robot.drive(range(2, 6), offset=8)
    for number, at in enumerate([4, 8, 4], 1):
        robot.step(number, at)
    assert robot.paired() == [{"1": 4, "2": 8}, {"3": 12}]


def test_a_missed_edge_is_bridged_until_it_comes():
    robot = Robot()
    robot.drive(range(1, 10))
    assert not robot.step(1, 2)
    (bridge,) = robot.step(3, 5)
    assert (bridge.source, bridge.target, bridge.kind) == ("1", "3", EdgeKind.BRIDGE)
    assert bridge.pose == pytest.approx(pose(3)) and not robot.pairing.needless_bridges()
    robot.step(2, 3)
    assert robot.pairing.needless_bridges() == [("1", "3")]
    assert not robot.pairing.needless_bridges()


def test_no_bridge_crosses_a_reset():
    robot = Robot()
    robot.drive([1, 2, 3])
    robot.step(1, 2)
    robot.drive([4, 5, 6], offset=-4, reset=True)
    assert not robot.step(3, 5)


def test_a_bridge_is_odometry_to_the_solver_though_its_keys_are_not_consecutive():
    intake, solver = Intake(Settings()), MapSolver(Settings())
    drive(intake, range(1, 6), map(pose, range(5)))
    hear(intake, 0, 1, pose(1), at=2)
    hear(intake, 2, 3, pose(1), at=4)
    for event in intake.take():
        solver.apply(event)
    np.testing.assert_array_equal(edge_classes(solver.graph()[0]), [EdgeClass.ODOMETRY] * 3)
