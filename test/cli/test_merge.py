"""Joining two runs, times for a trajectory, and files for GTSAM."""

import json
from dataclasses import replace

import numpy as np
import pytest

import dq_slam
from dq_slam import simulation
from dq_slam.cli import main


def write_runs(folder, graph, false_share=0.0):
    """Split a graph into two runs that are both numbered from 0, each with its own FIX."""
    half, rng = len(graph.keys) // 2, np.random.default_rng(0)
    low, high = np.sort([graph.source, graph.target], axis=0)
    for name, chosen, start in ("a", high < half, 0), ("b", low >= half, half):
        ends = graph.source[chosen] - start, graph.target[chosen] - start
        given = {"information": graph.information[chosen], "planar": graph.planar, "fixed": [0]}
        run = dq_slam.Graph.from_edges(
            *ends, graph.measured[chosen], vertices={0: [0, 0, 0]}, **given
        )
        dq_slam.save(run, folder / f"{name}.g2o")
    links = np.flatnonzero((graph.source < half) & (graph.target >= half))
    false = rng.choice(links, round(false_share * len(links) / (1 - false_share)))
    dq_slam.save(simulation.take(graph, np.r_[links, false]), folder / "links.g2o")
    lines = [
        line.split() for line in (folder / "links.g2o").read_text().splitlines() if "EDGE" in line
    ]
    for number, line in enumerate(lines):
        line[2] = str(int(line[2]) - half)
        if number >= len(links):
            line[1:3] = map(str, rng.integers(half, size=2))
    (folder / "links.g2o").write_text("".join(" ".join(line) + "\n" for line in lines))
    return [str(folder / "a.g2o"), str(folder / "b.g2o"), "--links", str(folder / "links.g2o")]


@pytest.mark.parametrize("name", ["2D", "3D", "intel"])
def test_two_runs_with_false_links_end_at_the_whole_graphs_optimum(tmp_path, request, capsys, name):
    if name == "intel":
        graph = dq_slam.load(request.getfixturevalue("data_dir") / "intel.g2o")
    else:
        graph = simulation.patrol_graph(600, 2, name == "2D")[0]
    outputs = ["-o", str(tmp_path / "out.g2o"), "--report", str(tmp_path / "report.json")]
    assert main(["merge", *write_runs(tmp_path, graph, 0.1), "--robust", *outputs]) == 0
    merged = dq_slam.load(tmp_path / "out.g2o")
    assert simulation.position_error(merged._vertices, dq_slam.solve(graph).poses) < 0.1
    assert "id i of B is now i + 1000" in capsys.readouterr().out
    assert json.loads((tmp_path / "report.json").read_text())["keys_of_b"]["7"] == "1007"


def test_a_link_may_join_equal_ids_and_must_name_known_ones(tmp_path, capsys):
    arguments = write_runs(tmp_path, simulation.patrol_graph(600, 2, True)[0])
    (tmp_path / "links.g2o").write_text("EDGE_SE2 0 0 5 6 0 1 0 0 1 0 1\n")
    assert main(["merge", *arguments, "-o", str(tmp_path / "out.g2o")]) == 0
    merged = dq_slam.load(tmp_path / "out.g2o")
    np.testing.assert_allclose(merged._vertices[merged.keys.index("1000"), :2], [5, 6], atol=1e-9)
    (tmp_path / "links.g2o").write_text("\nEDGE_SE2 0 999 5 6 0 1 0 0 1 0 1\n")
    assert main(["merge", *arguments]) == 1
    assert "links.g2o: line 2: EDGE_SE2: B has no pose with the id 999" in capsys.readouterr().err
    assert main(["merge", *arguments, "-o", arguments[1]]) == 1


@pytest.mark.parametrize("robust", [False, True])
def test_fixed_poses_that_contradict_the_edges_are_named(caplog, robust):
    graph, truth = simulation.patrol_graph(300, 2, True)
    held = replace(graph, _vertices=truth.copy(), _fixed=np.array([0, 150]))
    dq_slam.solve(held, robust=robust)
    assert "contradict" not in caplog.text
    held._vertices[150] = truth[0]
    dq_slam.solve(held, robust=robust)
    assert "the fixed poses contradict the edges, which would move 150 by" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "100.5\n101.25\n102\n",
        "# id time\n7 102\n5 100.5\n6 101.25\n",
        "id;time\r\n5;100,5\r\n6;101,25\r\n7;102\r\n",
        "5,100.5\n6,101.25\n7,102\n",
        "100.5 0 0 0 0 0 0 1\n101.25 0 0 0 0 0 0 1\n102 0 0 0 0 0 0 1\n",
        "102 0 0 0 0 0 0 1 7\n100.5 0 0 0 0 0 0 1 5\n101.25 0 0 0 0 0 0 1 6\n",
    ],
)
def test_stamps_give_a_trajectory_its_times(tmp_path, text):
    assert solve_with_stamps(tmp_path, text) == 0
    assert np.loadtxt(tmp_path / "out.tum")[:, :2].round(9).tolist() == [
        [100.5, 0],
        [101.25, 1],
        [102, 2],
    ]


def solve_with_stamps(folder, text):
    (folder / "in.g2o").write_text(
        "".join(f"EDGE_SE2 {k} {k + 1} 1 0 0 1 0 0 1 0 1\n" for k in (5, 6))
    )
    (folder / "times.txt").write_bytes(text.encode())
    files = [str(folder / name) for name in ("in.g2o", "times.txt", "out.tum")]
    return main(["solve", files[0], "--stamps", files[1], "-o", files[2]])


@pytest.mark.parametrize(
    ("text", "code", "says"),
    [
        ("1\n2\n3\n4\n", 1, "expected 3 times"),
        ("1\nnan\n3\n", 1, "line 2: expected a time"),
        ("1.5 5\n2.5 6\n", 1, "expected an id and then a time"),
        ("5,1\n6,2\n7,3\n", 1, "ambiguous"),
        ("5 1\n7 3\n", 0, "1 poses have no time"),
        ("1\n2\n", 0, "1 poses have no time"),
    ],
)
def test_stamps_that_do_not_fit_are_named(tmp_path, capsys, text, code, says):
    assert solve_with_stamps(tmp_path, text) == code
    assert says in capsys.readouterr().err


def test_evo_compares_a_stamped_trajectory_with_the_truth(tmp_path):
    files = pytest.importorskip("evo.tools.file_interface")
    solve_with_stamps(tmp_path, "1403636579763555584\n1403636579813555456\n1403636579863555584\n")
    times = files.read_tum_trajectory_file(tmp_path / "out.tum").timestamps
    np.testing.assert_allclose(
        times - 1403636579, [0.763555584, 0.813555456, 0.863555584], atol=1e-6
    )


@pytest.mark.parametrize("name", ["2D", "3D", "intel"])
def test_gtsam_reads_every_edge_whatever_else_the_file_holds(tmp_path, request, name):
    gtsam = pytest.importorskip("gtsam")
    if name == "intel":
        graph = dq_slam.load(request.getfixturevalue("data_dir") / "intel.g2o")
        graph, edges = replace(graph, _fixed=np.array([0])), 2512
    else:
        keys, poses = ["map", "a", "b", "a", "c"], [[1, 0, 0.5]] * 5
        graph = dq_slam.Graph.from_edges(
            keys, list("abccd"), poses, planar=name == "2D", vertices={"a": [0, 0, 0]}, fixed=["a"]
        )
        graph, edges = replace(graph, _states=np.array([0, 1, 2, 0, 0], np.int8)), 3
    dq_slam.save(graph, tmp_path / "out.g2o", convention="gtsam")
    factors, values = gtsam.readG2o(str(tmp_path / "out.g2o"), not graph.planar)
    assert (factors.size(), values.size()) == (edges, len(graph.keys))
    back = dq_slam.load(tmp_path / "out.g2o")
    assert (back.keys, back._fixed.tolist()) == (graph.keys, [0])
