"""Scans with the node's other features."""

import subprocess
import sys

import numpy as np
import pytest
from laser_cases import SHORT, Parts, mapped, occupied, off_the_walls, start_of

from dq_slam.laser import between
from dq_slam.mapping.messages import encode_nav_sat_fix, encode_odometry, encode_transforms
from dq_slam.mapping.model import SECOND, Datum
from dq_slam.mapping.offline import Recorded
from dq_slam.mapping.scans._queue import to_spatial
from dq_slam.mapping.sensors import from_map
from dq_slam.simulation import OFFICE, ROUND_THE_CORE, LaserRun, Lidar


def each_second(run, topic, encode):
    times = np.arange(run.start + 1, run.end).tolist()
    return [Recorded(topic, "", round(at * SECOND), encode(at, round(at * SECOND))) for at in times]


def worst_wall(parts):
    return np.quantile(off_the_walls(parts.grid(), OFFICE), 0.995)


@pytest.mark.parametrize("planar", [True, False])
def test_a_tag_joins_the_keyframes_of_the_scans(planar):
    run, tag = LaserRun(SHORT), np.array([0.0, 9, 0])

    def sighting(at, stamp):
        seen = np.array([to_spatial(between(run.truth(at), tag))])
        return encode_transforms(stamp, "base_link", "tag7", seen)

    parts = Parts(initial_pose=start_of(run), landmark_frames="tag.*", planar=planar)
    solution = parts.hear(run.messages(), each_second(run, "/tf", sighting)).snapshot().solution
    np.testing.assert_allclose(solution.poses[solution.keys.index("tag7"), :2], tag[:2], atol=0.1)
    assert not len(solution.rejected) and worst_wall(parts) < 0.12


def test_fixes_place_the_grid_on_the_earth():
    run, datum = LaserRun(SHORT), Datum(48.0, 11.0, 500.0)

    def fix(at, stamp):
        place = from_map(datum, np.r_[run.truth(at)[:2], 0])
        return encode_nav_sat_fix(stamp, "base_link", place, 0.02**2 * np.eye(3))

    parts = Parts(initial_pose=(0.0,) * 6, gnss_topic="fix", datum=datum)
    parts.hear(run.messages(), each_second(run, "fix", fix))
    assert parts.error(run) < 0.12 and worst_wall(parts) < 0.15


def test_max_poses_bounds_the_solve_and_keeps_the_whole_grid():
    run = LaserRun((*ROUND_THE_CORE[:-1], 12 + 1.5j), Lidar(period=0.3))
    parts = mapped(run, max_poses=60)
    assert parts.error(run) < 0.15 and worst_wall(parts) < 0.2
    assert len(parts.solver.scans) > 90


def test_a_fleet_shares_one_grid():
    first = LaserRun((1.5 + 8j, 1.5 + 1.5j, 12 + 1.5j), robot="a")
    second = LaserRun((1.5 + 6j, 1.5 + 1.5j, 24 + 1.5j), robot="b", start=106, seed=1)
    parts = Parts(robots=["a", "b"], initial_pose=start_of(first))
    parts.hear(first.messages(), second.messages())
    assert parts.error(first) < 0.15 and parts.error(second) < 0.3
    assert occupied(*parts.grid()).real.max() > 28 and worst_wall(parts) < 0.35


def test_scans_are_drawn_at_another_front_ends_keyframes():
    run = LaserRun(SHORT)

    def edge(at, stamp):
        step, key = to_spatial(between(run.truth(at - 1), run.truth(at))), round(at - run.start)
        return encode_odometry(stamp, f"k{key - 1}", f"k{key}", step, np.zeros(36))

    parts = Parts(match_scans=False, initial_pose=start_of(run))
    edges = each_second(run, "edges", edge)
    assert parts.hear(run.messages(), edges).snapshot().edge_count == len(edges)
    assert worst_wall(parts) < 0.1


def test_scans_are_drawn_at_keyframes_from_the_odometry():
    parts = mapped(LaserRun(SHORT), match_scans=False, keyframes_from_odom=True)
    assert len(parts.solver.scans) >= len(parts.solver.keys) - 1 > 15


def test_nothing_of_the_laser_loads_unless_scans_are_asked_for():
    code = "import sys, dq_slam.cli._main, dq_slam.mapping.offline; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert b"dq_slam.mapping.intake" in loaded and b"dq_slam.laser" not in loaded
