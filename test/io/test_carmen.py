"""CARMEN logs and bags of scans, from the command line to a grid."""

import gzip

import numpy as np
import pytest
import yaml

from dq_slam.cli import main
from dq_slam.simulation import LaserRun, Lidar

LIDAR = Lidar((0, 0, 0, 0, 0, 0, 1), -np.pi / 2, np.pi / 2, 181)
RUN = LaserRun((1.5 + 1.5j, 4 + 1.5j, 1.5 + 1.5j, 1.5 + 5j), LIDAR)
TIMES = np.arange(RUN.start, RUN.end, 0.25)


def log(tag):
    lines, random = ["# a comment", "PARAM robot_width 0.5 1 host 1"], np.random.default_rng(0)
    for at in TIMES:
        ranges = " ".join(f"{each:.3f}" for each in RUN.ranges(at, random).clip(0, 81.91))
        poses = " ".join(f"{each:.5f}" for each in np.tile(RUN.odometry(at), 2))
        if tag == "FLASER":
            lines.append(f"FLASER 181 {ranges} {poses} {at:.3f} host 0.1")
        else:
            head = f"ROBOTLASER1 0 {-np.pi / 2} {np.pi} {np.pi / 180} 81.9 0.01 0 181"
            lines.append(f"{head} {ranges} 0 {poses} 0 0 0.5 0.3 1000000 {at:.3f} host 0.1")
    return "\n".join([*lines, ""]).encode()


def assert_follows_the_truth(path):
    table = np.loadtxt(path)
    np.testing.assert_allclose(table[:, 0], TIMES)
    np.testing.assert_allclose(table[:, 1:3] + 1.5, RUN.truth(TIMES)[:, :2], atol=0.08)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("tag", "pack"), [("FLASER", gzip.compress), ("ROBOTLASER1", bytes)])
def test_a_log_becomes_a_map_and_a_pose_for_each_scan(tmp_path, tag, pack):
    (tmp_path / "log").write_bytes(pack(log(tag)))
    assert main(["solve", "log", "--map", "m.yaml", "-o", "t.tum", "--plot", "p.png"]) == 0
    assert_follows_the_truth("t.tum")
    described = yaml.safe_load((tmp_path / "m.yaml").read_text())
    assert described["resolution"] == 0.05 and described["image"] == "m.pgm"
    assert (tmp_path / "m.pgm").read_bytes().startswith(b"P5")
    assert (tmp_path / "p.png").stat().st_size


def test_a_log_becomes_a_bag_that_gives_the_same(tmp_path):
    pytest.importorskip("rosbags")
    (tmp_path / "log").write_bytes(log("FLASER"))
    (tmp_path / "p.yaml").write_text("/**: {ros__parameters: {scan_topic: scan, planar: true}}")
    assert main(["convert", "log", "bag"]) == 0
    assert main(["solve", "bag", "--params-file", "p.yaml", "--map", "m.yaml", "-o", "t.tum"]) == 0
    assert_follows_the_truth("t.tum")


def test_a_torn_last_line_is_left_out_and_any_other_is_named(tmp_path, capsys):
    (tmp_path / "log").write_bytes(log("FLASER")[:-300])
    assert main(["solve", "log"]) == 0
    assert "the last line is left out" in capsys.readouterr().err
    (tmp_path / "log").write_bytes(log("FLASER").replace(b"FLASER 181", b"FLASER 180", 1))
    assert main(["solve", "log"]) == 1
    assert "line 3: FLASER" in capsys.readouterr().err


def test_a_map_needs_scans(tmp_path, capsys):
    (tmp_path / "g.g2o").write_text("EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n")
    assert main(["solve", "g.g2o", "--map", "m.yaml"]) == 1
    assert "--map needs scans" in capsys.readouterr().err
