"""Trajectories and Open3D's JSON, in and out; and the datum of a saved map."""

import json
from dataclasses import replace

import numpy as np
import pytest

import dq_slam
from dq_slam import Backend, GraphError
from dq_slam.algebra import between
from dq_slam.cli import main
from dq_slam.graph import details, to_matrices, with_details
from dq_slam.mapping.model import Datum
from dq_slam.mapping.sensors import from_map
from dq_slam.mapping.sensors._geodesy import to_map
from dq_slam.simulation import wander

TUM = "# time x y z\n10.5 0 0 0 0 0 0 1\n11.5 1 0 0 0 0 0 1\n12.5 2.3 0 0 0 0 0 1\n"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(name, text):
    with open(name, "w") as file:
        file.write(text)
    return name


@pytest.mark.parametrize("name", ["t.tum", "t.kitti"])
def test_a_trajectory_has_no_tags_and_opens_as_a_chain(name):
    graph, truth = wander(20, 0)
    backend = Backend()
    backend.add_edges(graph.source, graph.target, graph.measured)
    backend.add_edges([3, 9], ["tag:1", "tag:1"], between(truth[[3, 9]], truth[15]))
    dq_slam.save(solution := backend.update(), name)
    chain = dq_slam.load(name)
    assert (chain.source.tolist(), chain.target.tolist()) == ([*range(19)], [*range(1, 20)])
    np.testing.assert_allclose(dq_slam.solve(chain).matrices, solution.matrices[:20], atol=1e-9)


@pytest.mark.parametrize("link", ["EDGE_SE2 0 2 2 0 0", "EDGE_SE3:QUAT 0 2 2 0 0 0 0 0 1"])
def test_links_close_a_trajectorys_loops_and_its_times_stay(link):
    assert (
        main(["merge", written("t", TUM), "--links", written("l", link + "\n"), "-o", "o.tum"]) == 0
    )
    np.testing.assert_allclose(
        np.loadtxt("o.tum")[:, :2], [[10.5, 0], [11.5, 0.9], [12.5, 2.1]], atol=1e-6
    )


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (TUM + "13 1 2\n", "line 5: expected 8 numbers"),
        (TUM + "13 nan 0 0 0 0 0 1\n", "line 5: expected a finite number"),
        (TUM + "13 0 0 0 0 0 0 0\n", "line 5: zero quaternion"),
        ("t,x,y,z,qw,qx,qy,qz\n1.0,0,0,0,1,0,0,0\n", "TUM's order"),
        ("1 0 0 0 0 0 0 1\n", "at least two poses"),
        ('{"class_name": "PoseGraph",\n"nodes": [}', "line 2: expected JSON"),
        ('{"class_name": "PinholeCameraTrajectory"}', "expected the JSON of Open3D"),
        ('{"class_name": "PoseGraph", "nodes": [{}]}', 'node 0: expected a "pose"'),
    ],
)
def test_a_malformed_one_is_refused_with_its_cause(text, says):
    with pytest.raises(GraphError, match=says):
        dq_slam.load(written("bad", text))


def cost_in_open3d(tree):
    """As its GlobalOptimization has it, for small errors."""
    poses, total = [np.reshape(node["pose"], (4, 4)).T for node in tree["nodes"]], 0
    for edge in tree["edges"]:
        measured = np.reshape(edge["transformation"], (4, 4)).T
        e = np.linalg.inv(poses[edge["target_node_id"]] @ measured) @ poses[edge["source_node_id"]]
        error = np.r_[
            (e[2, 1] - e[1, 2]) / 2, (e[0, 2] - e[2, 0]) / 2, (e[1, 0] - e[0, 1]) / 2, e[:3, 3]
        ]
        total += error @ np.reshape(edge["information"], (6, 6)) @ error
    return total


@pytest.mark.parametrize("planar", [False, True])
def test_open3d_finds_the_same_cost_and_the_file_reads_back(planar):
    graph, _ = wander(40, 10, planar)
    dq_slam.save(solution := dq_slam.solve(graph), "g.json")
    with open("g.json") as file:
        tree = json.load(file)
    assert cost_in_open3d(tree) == pytest.approx(solution.chi2, rel=1e-3)
    assert sum(edge["uncertain"] for edge in tree["edges"]) == len(graph.source) - 39
    again = dq_slam.solve(dq_slam.load("g.json"))
    assert again.chi2 == pytest.approx(solution.chi2)
    np.testing.assert_allclose(to_matrices(again.poses), solution.matrices, atol=1e-6)


def test_a_sighting_with_no_matrix_takes_the_default():
    graph = dq_slam.load(written("g", "EDGE_SE2 0 1 1 0 0\nEDGE_SE2_XY 1 7 2 3\n"))
    np.testing.assert_allclose(graph.information[1].diagonal(), [100, 100, 0, 0, 0, 0])
    np.testing.assert_allclose(dq_slam.solve(graph).landmarks["7"], [3, 3, 0])


@pytest.mark.parametrize("lever", [False, True])
def test_what_a_message_cannot_hold_is_refused_and_not_dropped(lever, capsys, tmp_path):
    pytest.importorskip("rosbags")
    backend = Backend()
    backend.add_edges([0], [1], [[1, 0, 0]])
    if lever:
        backend.add_fixes([1], [[1, 2, 3]], lever_arm=(0, 0, 1))
    else:
        backend.add_points([1], ["tree"], [[1, 2, 3]])
    dq_slam.save(backend.update(), "g.g2o")
    assert main(["convert", "g.g2o", "bag"]) == 1
    assert "a point landmark or a lever arm" in capsys.readouterr().err
    assert not (tmp_path / "bag").exists()


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize(("stated", "apart"), [(True, 39), (True, 5000), (False, 39), (False, 0)])
def test_merge_converts_between_datums_or_warns(planar, stated, apart, capsys):
    home, turns = Datum(48.0, 11.0, 500.0), np.arange(60) / 10
    truth = np.c_[20 * np.sin(turns), 20 - 20 * np.cos(turns), turns]
    poses = dq_slam.graph.as_poses(truth, 60, "truth")
    other = Datum(*from_map(home, (apart, 0, 3.0 * bool(apart))))
    for name, datum, run in ("a", home, poses[:30]), ("b", other, poses[30:]):
        backend = Backend(planar)
        backend.add_edges(range(29), range(1, 30), between(run[:-1], run[1:]))
        places = [to_map(datum, *from_map(home, each)) for each in run[:, :3]]
        backend.add_fixes(range(30), places, [np.eye(3)] * 30)
        graph = with_details((solution := backend.update()).graph, datum=datum if stated else None)
        dq_slam.save(replace(solution, graph=graph), name)
    x, y, _, _, _, z, w = between(poses[29], poses[30])
    links = written("l", f"EDGE_SE2 29 0 {x} {y} {2 * np.arctan2(z, w)}\n")
    assert main(["merge", "a", "b", "--links", links, "-o", "o.g2o"]) == 0
    is_warned = "the fixes contradict the links by 39 m" in capsys.readouterr().err
    assert is_warned == (apart and not stated)
    merged = details(dq_slam.load("o.g2o"))
    assert merged.datum == (home if stated else None)
    assert is_warned or np.abs(merged.vertices[:, :3] - poses[:, :3]).max() < 0.01
