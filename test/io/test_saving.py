"""Graphs, trajectories and reports are written whole, and read back the same."""

import errno
import gzip
import json
import os
import threading
from dataclasses import replace

import numpy as np
import pytest
from graph_files import PLANAR, SPATIAL, assert_same, correlated, read
from scipy.spatial.transform import Rotation

import dq_slam
from dq_slam.io._atomic import atomic_write, file_set
from dq_slam.io._dead_reckoning import unsolved_poses
from dq_slam.io._report import write_report
from dq_slam.simulation import wander

STEP = [1, 0, 0, 0, 0, 0, 1]
ODD_KEYS = ["0", "../../escape", "a b\tc", "x\nEDGE_SE2 0 1", '"#;,', "007", "9" * 20, "机器人/3"]
ODD_KEYS += ["\udc80", "\u2212\u00a0", "# dq_slam convention x"]


@pytest.fixture(scope="module")
def solution():
    return dq_slam.solve(wander(30, 6)[0])


@pytest.mark.parametrize("convention", ["g2o", "gtsam"])
@pytest.mark.parametrize("name", ["out.g2o", "out.g2o.gz"])
@pytest.mark.parametrize(
    "text",
    [PLANAR + "FIX 1\nEDGE_PRIOR_SE2_XY 2 7 8 9 0 9", SPATIAL + "EDGE_SE3_PRIORXY 1 7 8 9 0 9"],
    ids=["2d", "3d"],
)
def test_round_trip(tmp_path, text, name, convention):
    graph = read(tmp_path, text)
    dq_slam.save(graph, tmp_path / name, convention=convention)
    assert_same(dq_slam.load(tmp_path / name), graph, 1e-14)
    assert (tmp_path / name).read_bytes().startswith(b"\x1f\x8b") == name.endswith(".gz")


@pytest.mark.parametrize("planar", [True, False])
def test_a_solution_is_written_with_its_poses(tmp_path, monkeypatch, planar):
    monkeypatch.setattr("dq_slam.io._writers._CHUNK", 7)
    solution = dq_slam.solve(correlated(wander(30, 6, planar)[0]))
    dq_slam.save(solution, tmp_path / "out.g2o")
    expected = replace(solution.graph, _vertices=solution.poses)
    assert_same(dq_slam.load(tmp_path / "out.g2o"), expected, 1e-13)


def test_rejected_edges_become_comments(tmp_path, solution):
    dq_slam.save(replace(solution, rejected=np.array([4])), tmp_path / "out.g2o")
    assert (tmp_path / "out.g2o").read_text().count("# rejected EDGE_SE3:QUAT") == 1
    kept = np.delete(solution.graph.measured, 4, axis=0)
    np.testing.assert_allclose(dq_slam.load(tmp_path / "out.g2o").measured, kept, atol=1e-15)


def test_odd_keys_stay_data(tmp_path):
    steps = [STEP] * (len(ODD_KEYS) - 1)
    solution = dq_slam.solve(dq_slam.Graph.from_edges(ODD_KEYS[:-1], ODD_KEYS[1:], steps))
    folder = tmp_path / "a" / "b"
    folder.mkdir(parents=True)
    for name in ("out.g2o", "out.tum", "out.kitti"):
        dq_slam.save(solution, folder / name)
    write_report(solution, folder / "out.json")

    assert {path.parent for path in tmp_path.rglob("*") if path.is_file()} == {folder}
    expected = replace(solution.graph, _vertices=solution.poses)
    assert_same(dq_slam.load(folder / "out.g2o"), expected, 1e-14)
    assert np.loadtxt(folder / "out.tum").shape == (len(ODD_KEYS), 8)
    assert np.loadtxt(folder / "out.kitti").shape == (len(ODD_KEYS), 12)
    worst = json.loads((folder / "out.json").read_text())["worst"]
    assert {edge["target"] for edge in worst} == set(ODD_KEYS[1:])


def test_tum_takes_ids_or_stamps_as_times(tmp_path, solution):
    dq_slam.save(solution, tmp_path / "out.tum")
    assert np.array_equal(np.loadtxt(tmp_path / "out.tum"), np.c_[0:30, solution.poses])
    stamps = 1.7e9 - np.arange(30) * 0.123456
    stamped = replace(solution, graph=replace(solution.graph, _stamps=stamps))
    for data, options in [(solution, {"stamps": stamps}), (stamped, {})]:
        dq_slam.save(data, tmp_path / "out.txt", format="tum", **options)
        assert np.array_equal(np.loadtxt(tmp_path / "out.txt"), np.c_[stamps, solution.poses][::-1])


def test_kitti_rows(tmp_path, solution):
    dq_slam.save(solution, tmp_path / "out.KITTI.txt.gz")
    with gzip.open(tmp_path / "out.KITTI.txt.gz") as file:
        frames = np.loadtxt(file).reshape(-1, 3, 4)
    assert np.array_equal(frames[:, :, 3], solution.poses[:, :3])
    turns = Rotation.from_quat(solution.poses[:, 3:].copy()).as_matrix()
    np.testing.assert_allclose(frames[:, :, :3], turns, atol=1e-14)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "ply"}, "format: expected one of g2o, tum, kitti"),
        ({"convention": "ceres"}, "convention"),
        ({"format": "tum", "stamps": [1.0]}, "stamps: expected shape"),
        ({"format": "tum", "stamps": np.full(30, np.nan)}, "finite"),
    ],
)
def test_bad_options_write_nothing(tmp_path, solution, options, message):
    with pytest.raises(dq_slam.GraphError, match=message):
        dq_slam.save(solution, tmp_path / "out", **options)
    assert not os.listdir(tmp_path)


def test_dead_reckoning_follows_odometry_and_crosses_its_gaps():
    steps = np.tile(STEP, (6, 1))
    steps[:, 0] = [50, 1, -2, 10, 4, 8]
    graph = dq_slam.Graph.from_edges([0, 0, 2, 1, 3, 8], [2, 1, 1, 4, 4, 9], steps)
    assert unsolved_poses(graph)[:, 0].tolist() == [0, 1, 3, 7, 11, 0, 8]


def test_the_report(tmp_path):
    lines = PLANAR + "EDGE_SE2 0 2 1 1 3 1 2 0 1 0 1\nEDGE_SE2 7 8 1 0 0 1 0 0 1 0 1\n"
    solution = replace(dq_slam.solve(read(tmp_path, lines)), rejected=np.array([2]))
    write_report(solution, tmp_path / "report.json")
    report = json.loads((tmp_path / "report.json").read_text())
    assert (report["poses"], report["edges"], report["chi2"]) == (5, 5, solution.chi2)
    assert [tuple(stage.values()) for stage in report["stages"]] == list(solution.stages)
    assert report["pieces"] == [
        {"first_key": "0", "poses": 3, "in_map": True},
        {"first_key": "7", "poses": 2, "in_map": False},
    ]
    rejected = {"index": 2, "source": "2", "target": "0", "chi2": solution.edge_chi2[2]}
    assert report["rejected"] == [rejected]
    assert [edge["index"] for edge in report["repaired"]] == [3]
    kept = np.delete(solution.edge_chi2, 2)
    assert [edge["chi2"] for edge in report["worst"]] == sorted(kept, reverse=True)


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file(tmp_path, error):
    path = tmp_path / "out.g2o"
    path.write_text("old")
    with pytest.raises(type(error)), atomic_write(path) as file:
        file.write(b"half")
        file.flush()
        assert path.read_text() == "old"
        raise error
    assert path.read_text() == "old" and os.listdir(tmp_path) == ["out.g2o"]


def test_a_write_follows_links_and_keeps_permissions(tmp_path, solution):
    real, link = tmp_path / "real", tmp_path / "link.g2o"
    real.touch(0o600)
    link.symlink_to(real)
    dq_slam.save(solution, link)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == 0o600
    assert dq_slam.load(real).keys == solution.keys


def test_a_pipe_is_written_to_and_read_from(tmp_path, solution):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=dq_slam.save, args=(solution, tmp_path / "pipe"), daemon=True).start()
    assert dq_slam.load(tmp_path / "pipe").keys == solution.keys
    assert (tmp_path / "pipe").is_fifo()


def test_an_error_names_the_file_asked_for(tmp_path, solution):
    with pytest.raises(FileNotFoundError) as raised:
        dq_slam.save(solution, tmp_path / "absent" / "out.g2o")
    assert raised.value.filename == str(tmp_path / "absent" / "out.g2o")


def test_lever_arms_keep_their_offsets_where_ids_stand_for_keys(tmp_path):
    backend = dq_slam.Backend()
    backend.add_edges(["a", "b"], ["b", "c"], [[1, 0, 0, 0, 0, 0, 1]] * 2)
    for arm, key in enumerate("abc", 1):
        backend.add_fixes([key], [[arm, 0, 0]], lever_arm=[0, 0, arm])
    dq_slam.save(backend.update(), tmp_path / "out.g2o")
    assert dq_slam.load(tmp_path / "out.g2o")._lever_arms[:, 2].tolist() == [0, 0, 1, 2, 3]


def test_a_set_of_files_is_replaced_whole_or_not_at_all(tmp_path):
    def write(text, *names):
        with file_set(tmp_path) as drafts:
            for name in names:
                (drafts / name).write_text(text)

    def held():
        return {path.name: path.read_text() for path in tmp_path.glob("[a-z]") if path.is_file()}

    (tmp_path / "z").write_text("the user's")
    write("old", "a", "b")
    (tmp_path / "c").mkdir()
    with pytest.raises(IsADirectoryError):
        write("new", "a", "c")
    assert held() == {"a": "old", "b": "old", "z": "the user's"}
    write("new", "a", "d")
    assert held() == {"a": "new", "d": "new", "z": "the user's"}
