"""Each way in which real lidars and their drivers differ gives the same map."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from laser_cases import SHORT, Parts, mapped, off_the_walls, start_of

from dq_slam.mapping.messages import encode_scan
from dq_slam.mapping.model import SECOND, to_pose
from dq_slam.simulation import OFFICE, LaserRun, Lidar

ROUND = {"first_angle": -math.pi, "last_angle": math.pi * 359 / 360, "beams": 360}
LIDARS = {
    "plain": Lidar(),
    "upside down": Lidar(to_pose((0.2, 0.1, 0.3, math.pi, 0, 0.3))),
    "backwards": Lidar(to_pose((-0.3, 0, 0.3, 0, 0, math.pi))),
    "clockwise": Lidar(first_angle=2.3, last_angle=-2.3),
    "slow full circle": Lidar(sweep=0.19, **ROUND),
    "slow, clockwise and from zero": Lidar(sweep=0.19, first_angle=6.27, last_angle=0, beams=360),
}


def assert_true_to_the_building(parts, run, metres=0.12):
    assert parts.error(run) < metres
    assert np.quantile(off_the_walls(parts.grid(), OFFICE), 0.995) < metres
    assert not parts.intake.drops.total


@pytest.mark.parametrize("name", LIDARS)
def test_each_lidar_maps_the_building(name):
    run = LaserRun(SHORT, LIDARS[name])
    assert_true_to_the_building(mapped(run), run)


def test_the_motion_during_a_sweep_is_taken_out():
    @dataclass
    class Untimed(LaserRun):
        def scan(self, seconds, random):
            angles, ranges = (-math.pi, math.tau / 360), self.ranges(seconds, random)
            return encode_scan(round(seconds * SECOND), "laser", ranges, angles, 12)

    runs = (kind(SHORT, LIDARS["slow full circle"]) for kind in (LaserRun, Untimed))
    timed, untimed = (off_the_walls(mapped(run).grid(), OFFICE).mean() for run in runs)
    assert timed < 0.7 * untimed


def test_a_varying_beam_count_and_every_sign_of_no_return():
    @dataclass
    class Cheap(LaserRun):
        def scan(self, seconds, random):
            lidar = self.lidar._replace(beams=random.integers(240, 280))
            ranges = replace(self, lidar=lidar).ranges(seconds, random)
            rows = random.choice(len(ranges), 60)
            ranges[rows] = random.choice([0, np.nan, np.inf, -np.inf, 12, 13], len(rows))
            angles = lidar.first_angle, (lidar.last_angle - lidar.first_angle) / (lidar.beams - 1)
            return encode_scan(round(seconds * SECOND), "laser", ranges, angles, 12)

    run = Cheap(SHORT)
    assert_true_to_the_building(mapped(run), run)


def test_people_who_walk_by_leave_no_walls():
    run = LaserRun(SHORT, people=[(2.2 + 9j, -1j), (0.7 + 2.5j, 0.2 + 1.3j), (12 + 9j, -0.9)])
    parts = mapped(run)
    assert parts.error(run) < 0.12
    assert np.count_nonzero(off_the_walls(parts.grid(), OFFICE) > 0.2) < 10


@pytest.mark.parametrize(
    ("lidar", "left_out", "cause"),
    [
        (Lidar(), "/tf_static", "TF never connected the scan's frame laser to base_link"),
        (Lidar(to_pose((0, 0, 0.3, 0, 0.3, 0))), "", "by 17 degrees: the lidar is not level"),
    ],
)
def test_a_scan_that_cannot_be_used_names_the_cause(lidar, left_out, cause):
    run = LaserRun(SHORT, lidar)
    parts = mapped(run, (each for each in run.messages() if each.topic != left_out))
    assert not parts.solver.scans
    assert any(cause in each for each in parts.intake.drops.latest)


def test_odometry_without_scans_is_warned_of():
    run = LaserRun(SHORT)
    parts, messages = Parts(), (each for each in run.messages() if each.topic != "scan")
    assert not parts.hear(messages, until=run.start + 1).laser.warnings
    assert "no scan on scan" in parts.hear(messages).laser.warnings[0]


def test_scans_that_come_too_fast_are_skipped_and_counted():
    run = LaserRun(SHORT, Lidar(period=0.05))
    parts = Parts(live=True, initial_pose=start_of(run)).hear(run.messages(), take=False)
    counts, sent = parts.intake.state.counts, sum(m.topic == "scan" for m in run.messages())
    assert counts["skipped_scans"] > 2 * counts["scans"]
    assert counts["skipped_scans"] + counts["scans"] == sent
    assert_true_to_the_building(parts, run)


def test_scans_bridge_a_gap_in_the_odometry():
    run = LaserRun(SHORT)
    kept = (m for m in run.messages() if m.topic != "odom" or not 105 < m.time / SECOND < 110)
    parts = mapped(run, kept)
    assert_true_to_the_building(parts, run)
    assert parts.intake.state.runs == 0


def test_scans_alone_make_a_map():
    run = LaserRun(SHORT, Lidar(period=0.1))
    parts = mapped(run, (each for each in run.messages() if each.topic != "odom"))
    assert np.quantile(off_the_walls(parts.grid(), OFFICE), 0.995) < 0.15


def test_a_lidar_that_is_covered_for_a_moment_goes_by_the_wheels():
    run = LaserRun((17 + 1.5j, 23 + 1.5j, 27 - 1j), people=[(24 + 2.1j, -0.2j)])
    snapshot = mapped(run).snapshot()
    np.testing.assert_allclose(
        snapshot.whole.poses[:, :2], run.truth(snapshot.whole.stamps / SECOND)[:, :2], atol=0.1
    )
