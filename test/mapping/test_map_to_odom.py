"""The transform that each robot gets, or the reason why it gets none."""

from functools import partial

import numpy as np
import pytest
from stream_cases import drive, hear, pose

from dq_slam.algebra import compose
from dq_slam.mapping.intake import Intake
from dq_slam.mapping.messages import encode_transforms
from dq_slam.mapping.messages._standard import read_tf
from dq_slam.mapping.model import Settings
from dq_slam.mapping.output import MapSolver, MapToOdom

START = pose(10, 20, 1)


class Node:
    def __init__(self, **parameters):
        self.settings = Settings().changed(parameters)
        self.intake, self.solver = Intake(self.settings), MapSolver(self.settings)
        self.map_to_odom, self.snapshot = MapToOdom(), None

    def tf(self, parent, child):
        data = encode_transforms(10**9, parent, child, np.array([pose()]))
        self.intake.receive(partial(read_tf, False), data, 0)

    def find(self, solve=True):
        for event in self.intake.take():
            self.solver.apply(event)
        if solve:
            self.snapshot = self.solver.solve(self.settings, START)
        return self.map_to_odom.find(self.intake, self.snapshot, START)


def driven(**parameters):
    """The wheels say 1 m for each step of 1.5 m."""
    node = Node(**parameters)
    drive(node.intake, [1, 2, 3, 4], map(pose, [5, 6, 7, 8]))
    hear(node.intake, 0, 1, pose(1.5), at=2)
    return node


def assert_puts(broadcast, odometry, at):
    np.testing.assert_allclose(compose(broadcast.children["odom"], odometry), at, atol=1e-9)
    assert not broadcast.warnings


def test_before_any_edge_the_first_odometry_is_at_the_start_pose():
    node = Node()
    drive(node.intake, [1, 2], [pose(5, 0, 0.2), pose(6, 0, 0.2)])
    assert_puts(node.find(), pose(5, 0, 0.2), START)


def test_the_odometry_is_put_on_the_newest_keyframe_that_has_been_solved():
    node = driven()
    assert_puts(node.find(), pose(6), compose(START, pose(1.5)))
    hear(node.intake, 1, 2, pose(1.5), at=3)
    assert_puts(node.find(solve=False), pose(6), compose(START, pose(1.5)))
    assert_puts(node.find(), pose(7), compose(START, pose(3)))


def test_after_a_reset_there_is_none_until_an_edge_ties_the_robot_to_the_map():
    node = driven()
    node.find()
    drive(node.intake, [5, 6], [pose(), pose(1)])
    hear(node.intake, 2, 3, pose(1), at=6)
    found = node.find()
    assert not found.children and "was reset" in found.warnings[0]
    hear(node.intake, 0, 3, pose(4), at=6)
    assert_puts(node.find(), pose(1), compose(START, pose(4)))


@pytest.mark.parametrize(
    ("parent", "says", "goes_on"), [("world", "already has the parent", 0), ("map", "too", 1)]
)
def test_another_parent_of_the_odometry_is_named_while_it_is_broadcast(parent, says, goes_on):
    node = driven()
    node.tf(parent, "odom")
    found = node.find()
    assert says in found.warnings[0] and len(found.children) == goes_on
    node.intake.clock += 10
    assert_puts(node.find(), pose(6), compose(START, pose(1.5)))


def test_with_no_odometry_the_base_gets_the_newest_pose_once_tf_has_been_listened_to():
    node = Node()
    hear(node.intake, 0, 1, pose(2))
    assert not node.find().children
    node.intake.clock += 10
    assert node.find().children["base_link"] == pytest.approx(compose(START, pose(2)))


def test_in_a_fleet_only_the_robots_in_the_map_get_one():
    node = Node(robots=["a", "b"])
    for robot in "ab":
        drive(node.intake, [1, 2], [pose(), pose(1)], robot)
        hear(node.intake, f"{robot}/0", f"{robot}/1", pose(1), at=2)
    found = node.find()
    assert list(found.children) == ["a/odom"] and found.warnings[0].startswith("b has no TF")
