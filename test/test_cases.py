"""Small graphs with the troubles of real robots, each held to its most position error."""

import csv

import numpy as np
import pytest

import dq_slam
from dq_slam.cli import main

NAMES = [
    *("gravity_turns_map", "gnss_lever_arm_xyz_prior", "point_landmarks", "self_edge"),
    *("redundant_odometry", "parked_robot", "gnss_jump_run", "tag_flip_repeated"),
    *("rtabmap_type_column", "rtabmap_switchable", "rtabmap_tag_edge_se3", "hdl_floor_plane"),
    "forced_closure",
]


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize("name", NAMES)
def test_the_error_is_within_the_expected(cases_dir, tmp_path, name):
    (case,) = (row for row in table(cases_dir / "expected.csv") if row["file"] == f"{name}.g2o")
    output = tmp_path / "out.g2o"
    assert (
        main(["solve", str(cases_dir / case["file"]), *case["flags"].split(), "-o", str(output)])
        == 0
    )
    graph = dq_slam.load(output)
    found = dict(zip(graph.keys, graph._vertices[:, :3], strict=False))
    errors = [
        found[row["key"]] - [float(row[a]) for a in "xyz"]
        for row in table(cases_dir / f"{name}.csv")
    ]
    assert np.sqrt(np.square(errors).sum(axis=1).mean()) <= float(case["metres"])
