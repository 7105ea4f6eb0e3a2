"""A robot finds itself in a saved map, and has no TF until it is sure."""

from dataclasses import dataclass

import numpy as np
import pytest
from laser_cases import Parts, click, mapped, off_the_walls

from dq_slam import GraphError
from dq_slam.laser import compose
from dq_slam.mapping.journal._format import decode, encode, header
from dq_slam.mapping.model import SECOND
from dq_slam.simulation import EVERY_ROOM, OFFICE, LaserRun, Lidar

BOTH = pytest.mark.parametrize("only", [False, True], ids=["mapping", "localize_only"])
HALL = 27 - 1j, 23 + 1.5j, 18 + 1.5j
WEST = 1.5 + 7j, 1.5 + 1.5j, 7 + 1.5j
IN_A_TWIN = 15.5 + 11j, 15.5 + 13j, 17 + 13j, 17 + 11.5j, 15 + 11.3j
OUT_OF_IT = *IN_A_TWIN, 16.5 + 11j, 16.5 + 8.5j, 20.5 + 8.5j, 20.5 + 5j


@pytest.fixture(scope="module")
def office():
    return mapped(LaserRun(EVERY_ROOM, Lidar(period=0.3)))


@pytest.fixture
def rebooted(office):
    """The node, from the bytes of its journal."""
    stored = decode(header(3) + encode(office.events, "map"), "map").events
    return lambda only: Parts(stored, localize_only=only, state_dir="somewhere")


def errors(parts, run, messages=None):
    """TF's error each second."""
    messages = messages or run.messages()
    seconds = np.arange(run.start + 1, run.end)
    return [parts.hear(messages, until=at).error(run, at) for at in seconds]


def assert_found_and_never_wrong(found):
    assert found[-1] is not None
    assert max(each for each in found if each is not None) < 0.2


def test_the_office_has_single_walls(office):
    assert np.quantile(off_the_walls(office.grid(), OFFICE), 0.995) < 0.15
    snapshot = office.snapshot()
    assert snapshot.edge_count > len(snapshot.whole.poses) + 20
    assert not snapshot.warnings


@BOTH
@pytest.mark.parametrize("route", [HALL, WEST], ids=["hall", "west"])
def test_it_finds_itself_after_a_reboot(rebooted, only, route):
    parts = rebooted(only)
    assert "has no TF" in parts.broadcast().warnings[0]
    assert_found_and_never_wrong(errors(parts, LaserRun(route, start=5000, seed=1)))
    assert not parts.broadcast().warnings


def test_it_waits_until_it_can_tell_two_rooms_apart(rebooted):
    parts, run = rebooted(False), LaserRun(OUT_OF_IT, start=5000, seed=2)
    messages = run.messages()
    parts.hear(messages, until=LaserRun(IN_A_TWIN, start=5000).end)
    assert not parts.broadcast().children
    assert "fit several places" in parts.broadcast().warnings[0]
    assert parts.hear(messages).error(run) < 0.2


@BOTH
def test_an_initialpose_tells_them_apart(rebooted, only):
    run = LaserRun(IN_A_TWIN, start=5000, seed=2)
    roughly = click(run.truth(5003) + np.array([0.5, -0.4, 0.3]), 5003)
    assert rebooted(only).hear(run.messages(), roughly).error(run) < 0.1


@BOTH
def test_a_robot_that_is_carried_finds_itself_again(rebooted, only):
    first = LaserRun(HALL, start=5000, seed=3)

    @dataclass
    class Carried(LaserRun):
        def odometry(self, seconds):
            return compose(first.odometry(first.end), super().odometry(seconds))

    parts, second = rebooted(only).hear(first.messages()), Carried(WEST, start=first.end + 0.1)
    assert parts.error(first) < 0.2
    assert_found_and_never_wrong(errors(parts, second))


def test_it_is_not_placed_in_another_building(rebooted):
    other = LaserRun([1.3 * each for each in WEST], walls=1.3 * OFFICE, start=5000)
    assert set(errors(rebooted(True), other)) == {None}


def test_localize_only_changes_and_keeps_nothing(rebooted):
    parts = rebooted(True)
    before = len(parts.events)
    parts.hear(LaserRun(HALL, start=5000).messages())
    assert len(parts.events) == before
    assert not len(parts.intake.state.index) and not parts.laser.scan_poses()


def test_localize_only_needs_a_map():
    with pytest.raises(GraphError, match="holds no map with scans"):
        Parts([], localize_only=True, state_dir="somewhere")


def test_a_restart_of_the_node_alone_goes_on_with_the_same_run():
    run = LaserRun(WEST)
    messages = list(run.messages())
    before = mapped(run, [each for each in messages if each.time < 104 * SECOND])
    later = [messages[0], *(each for each in messages if each.time > 104.5 * SECOND)]
    after = Parts(before.events, initial_pose=before.settings.initial_pose)
    np.testing.assert_array_equal(after.grid().cells, before.grid().cells)
    assert after.hear(later).error(run) < 0.12
    assert after.intake.state.runs == 0
