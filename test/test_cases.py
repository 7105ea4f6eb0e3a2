"""Small graphs with the troubles of real robots, each held to its most position error."""

import csv
from collections import deque

import numpy as np
import pytest

import dq_slam
from dq_slam.cli import main
from dq_slam.simulation import stream

NAMES = [
    *("gravity_turns_map", "gnss_lever_arm_xyz_prior", "point_landmarks", "self_edge"),
    *("redundant_odometry", "parked_robot", "gnss_jump_run", "tag_flip_repeated"),
    *("rtabmap_type_column", "rtabmap_switchable", "rtabmap_tag_edge_se3", "hdl_floor_plane"),
    "forced_closure",
]
DRIVES = [
    *("gnss_few_spikes", "odometry_stalls", "odometry_scale", "gnss_altitude_jumps", "lift"),
    *("gravity_on_hills", "carried_robot", "like_floors", "laser_many_false", "laser_few_false"),
]


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def error(keys, positions, truth, axes="xyz"):
    found = dict(zip(keys, positions[:, ["xyz".index(axis) for axis in axes]], strict=False))
    errors = [found[row["key"]] - [float(row[axis]) for axis in axes] for row in table(truth)]
    return np.sqrt(np.square(errors).sum(axis=1).mean())


@pytest.mark.parametrize("name", NAMES)
def test_the_error_is_within_the_expected(cases_dir, tmp_path, name):
    (case,) = (row for row in table(cases_dir / "expected.csv") if row["file"] == f"{name}.g2o")
    output = tmp_path / "out.g2o"
    assert (
        main(["solve", str(cases_dir / case["file"]), *case["flags"].split(), "-o", str(output)])
        == 0
    )
    graph = dq_slam.load(output)
    assert error(graph.keys, graph._vertices, cases_dir / f"{name}.csv") <= float(case["metres"])


def test_cauchys_loss_alone_on_a_scan_matchers_false_closures(cases_dir):
    solution = dq_slam.solve(dq_slam.load(cases_dir / "laser_many_false.g2o"), loss="cauchy")
    assert error(solution.keys, solution.poses, cases_dir / "laser_many_false.csv") < 0.2


@pytest.mark.parametrize("name", DRIVES)
def test_a_drive_holds_in_one_batch_and_streamed(cases_dir, name):
    (case,) = (row for row in table(cases_dir / "drives.csv") if row["file"] == f"{name}.g2o")
    graph, truth = dq_slam.load(cases_dir / case["file"]), cases_dir / f"{name}.csv"
    online = deque(stream(graph, dq_slam.Backend(graph.planar, robust=True), 20), maxlen=1)[0][1]
    for solution in dq_slam.solve(graph, robust=True), online:
        assert error(solution.keys, solution.poses, truth, case["axes"]) <= float(case["metres"])
