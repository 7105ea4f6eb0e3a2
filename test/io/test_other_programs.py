"""The real g2o, GTSAM and evo read what dq_slam writes, and dq_slam reads what they write."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from graph_files import PLANAR, SPATIAL, assert_same, correlated, read

import dq_slam
from dq_slam.simulation import wander

INFORMATION = " ".join(SPATIAL.split()[-21:])


def peer(name):
    return pytest.importorskip(name, reason=f"needs {name}: run through scripts/env --peers")


def in_g2o(path):
    optimiser = peer("g2opy").SparseOptimizer()
    assert optimiser.load(str(path))
    optimiser.initialize_optimization()
    optimiser.compute_active_errors()
    return optimiser


@pytest.fixture(scope="module", params=[True, False], ids=["2d", "3d"])
def solution(request):
    """Errors are small, since the programs' residuals agree to first order only."""
    return dq_slam.solve(correlated(wander(60, 15, request.param, (0.002, 0.001))[0]))


def test_g2o_finds_the_same_cost(tmp_path, solution):
    dq_slam.save(solution, tmp_path / "out.g2o")
    optimiser = in_g2o(tmp_path / "out.g2o")
    assert len(optimiser.edges()) == len(solution.graph.source)
    assert optimiser.chi2() == pytest.approx(solution.chi2, rel=1e-5)

    assert optimiser.save(str(tmp_path / "back.g2o"))
    again = dq_slam.solve(dq_slam.load(tmp_path / "back.g2o"))
    assert again.chi2 == pytest.approx(solution.chi2, rel=1e-2)  # g2o writes six digits


def test_gtsam_finds_the_same_cost(tmp_path, solution):
    gtsam = peer("gtsam")
    dq_slam.save(solution, tmp_path / "out.g2o", convention="gtsam")
    factors, values = gtsam.readG2o(str(tmp_path / "out.g2o"), not solution.graph.planar)
    assert (factors.size(), values.size()) == (len(solution.graph.source), 60)
    assert 2 * factors.error(values) == pytest.approx(solution.chi2, rel=1e-3)

    gtsam.writeG2o(factors, values, str(tmp_path / "back.g2o"))
    expected = replace(solution.graph, _vertices=solution.poses)
    assert_same(dq_slam.load(tmp_path / "back.g2o", convention="gtsam"), expected, 1e-5)


def test_notes_and_rejected_edges_do_not_disturb_them(tmp_path):
    keys = ["a b", "x\nEDGE_SE2 0 1", "7"]
    graph = dq_slam.Graph.from_edges(keys, keys[1:] + keys[:1], [[1, 0, 0, 0, 0, 0, 1]] * 3)
    dq_slam.save(replace(dq_slam.solve(graph), rejected=np.array([1])), tmp_path / "out.g2o")
    assert len(in_g2o(tmp_path / "out.g2o").edges()) == 2
    assert peer("gtsam").readG2o(str(tmp_path / "out.g2o"), True)[0].size() == 2


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        (PLANAR, "EDGE_PRIOR_SE2 0 1 2 3 9 1 2 8 3 7\nEDGE_PRIOR_SE2 1 0.5 3 -2 9 1 2 8 3 7"),
        (PLANAR, "EDGE_PRIOR_SE2_XY 0 1 2 9 1 8\nEDGE_PRIOR_SE2_XY 1 0.5 3 9 1 8"),
        (PLANAR, "EDGE_SE2_OFFSET 0 1 4 5 1 2 1.2 9 1 2 8 3 7"),
        (SPATIAL, f"EDGE_SE3_OFFSET 0 1 4 5 1 2 3 0 0.6 0 0.8 {INFORMATION}"),
        (SPATIAL, f"EDGE_SE3_PRIOR 1 4 1 2 3 0 0.6 0 0.8 {INFORMATION}"),
        (SPATIAL, f"EDGE_SE3_PRIOR 1 4 1 2 3 0 0.6 0 0.8 9 1 2 0 0 0 8 3 0 0 0 7{' 0' * 9}"),
    ],
    ids=range(6),
)
def test_priors_and_offsets_mean_what_they_do_in_g2o(tmp_path, text, lines):
    """Near poses that satisfy these lines, g2o gives them and their rewritten form one cost."""
    planar = text is PLANAR
    offsets = "PARAMS_SE2OFFSET 4 1 2 0.3\nPARAMS_SE2OFFSET 5 -1 0.5 2\n"
    if not planar:
        offsets = "PARAMS_SE3OFFSET 4 1 2 3 0.6 0 0 0.8\nPARAMS_SE3OFFSET 5 0 1 -2 .5 .5 .5 .5\n"
    graph = read(tmp_path, offsets + lines)
    poses = dq_slam.solve(graph).poses.copy()
    noise = np.random.default_rng(0).normal(0, 1e-4, poses.shape)
    poses += noise * ([1, 1, 0, 0, 0, 1, 1] if planar else 1)
    poses[:, 3:] /= np.linalg.norm(poses[:, 3:], axis=1, keepdims=True)
    dq_slam.save(replace(graph, _vertices=poses), tmp_path / "ours.g2o")
    written = (tmp_path / "ours.g2o").read_text().splitlines(keepends=True)
    vertices = "".join(line for line in written if line.startswith("VERTEX"))
    (tmp_path / "theirs.g2o").write_text(f"{offsets}{vertices}{lines}\n")
    cost = in_g2o(tmp_path / "theirs.g2o").chi2()
    assert 1e-9 < cost < 1e-2
    assert in_g2o(tmp_path / "ours.g2o").chi2() == pytest.approx(cost, rel=2e-3)


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        (PLANAR, "VERTEX_XY 9 4 5\nEDGE_SE2_XY 1 9 1 2 9 1 8\nEDGE_PRIOR_XY 9 3 1 5 2 7"),
        (
            SPATIAL,
            "PARAMS_SE3OFFSET 4 1 2 3 0.6 0 0 0.8\nVERTEX_TRACKXYZ 9 4 5 6\n"
            "EDGE_SE3_TRACKXYZ 1 9 4 1 2 3 9 1 2 8 3 7\nEDGE_POINTXYZ_PRIOR 9 3 1 2 9 1 2 8 3 7",
        ),
    ],
    ids=range(2),
)
def test_point_landmarks_cost_what_they_do_in_g2o(tmp_path, text, lines):
    vertices = "".join(line for line in text.splitlines(True) if line.startswith("VERTEX"))
    graph = read(tmp_path, f"{vertices}{lines}\n")
    at_vertices = replace(
        dq_slam.solve(graph), poses=graph._vertices[:3], _points=graph._vertices[3:, :3]
    )
    dq_slam.save(graph, tmp_path / "ours.g2o")
    for name in "graph.txt", "ours.g2o":
        assert in_g2o(tmp_path / name).chi2() == pytest.approx(at_vertices.edge_chi2.sum())


@pytest.mark.parametrize("way", ["file", "add_points", "streamed"])
def test_victoria_park_reaches_its_optimum(way):
    if way == "file":
        solution = dq_slam.solve(dq_slam.load(sample("victoria_park.txt")))
    else:
        backend = dq_slam.Backend(planar=True)
        for count, line in enumerate(sample("victoria_park.txt").read_text().splitlines()):
            tag, a, b, *fields = line.split()
            x, y, *rest = map(float, fields)
            if tag == "LANDMARK":
                backend.add_points([a], [b], [[x, y, 0]], [np.diag([rest[0], rest[2], 1])])
            else:
                pose = [x, y, 0, 0, 0, np.sin(rest[0] / 2), np.cos(rest[0] / 2)]
                backend.add_edges([a], [b], [pose], [np.diag([rest[1], rest[4], 1, 1, 1, rest[6]])])
            if way == "streamed" and count % 100 == 0:
                backend.update()
        solution = backend.update()
    assert solution.chi2 == pytest.approx(6184.12, rel=1e-3)
    assert (len(solution.keys), len(solution.landmarks)) == (6969, 151)


def test_evo_reads_the_trajectories(tmp_path, monkeypatch, solution):
    monkeypatch.setenv("HOME", str(tmp_path))  # where evo keeps its settings
    files = peer("evo.tools.file_interface")
    stamps = 1.7e9 + np.arange(60) / 10
    dq_slam.save(solution, tmp_path / "out.tum", stamps=stamps)
    dq_slam.save(solution, tmp_path / "out.kitti")
    tum = files.read_tum_trajectory_file(str(tmp_path / "out.tum"))
    kitti = files.read_kitti_poses_file(str(tmp_path / "out.kitti"))
    assert tum.check()[0] and kitti.check()[0]
    assert np.array_equal(tum.timestamps, stamps)
    assert np.array_equal(tum.positions_xyz, solution.poses[:, :3])
    np.testing.assert_allclose(tum.poses_se3, kitti.poses_se3, atol=1e-12)


def sample(name):
    return Path(peer("gtsam").__file__).parent / "Data" / name


@pytest.mark.parametrize(
    ("name", "poses", "edges", "warning"),
    [
        ("w100.graph", 100, 300, ""),
        ("w10000.graph", 10000, 64311, ""),
        ("w20000.txt", 20061, 26831, "g2o's order"),
        ("sphere2500.txt", 2500, 4949, ""),
        ("sphere_smallnoise.graph", 2200, 8647, "no information"),
        ("example.graph", 95, 94, "422 BR"),
        ("victoria_park.txt", 6969, 10608, ""),
        ("known_landmark_localization_3.g2o", 3, 14, "share ids"),
        ("pose3example-grid.txt", 27, 44, ""),
        ("noisyToyGraph.txt", 4, 5, ""),
    ],
)
def test_the_samples_that_come_with_gtsam(caplog, name, poses, edges, warning):
    graph = dq_slam.load(sample(name))
    assert (len(graph.keys), len(graph.source)) == (poses, edges)
    assert len(caplog.records) == bool(warning) and warning in caplog.text


def test_toro_angles_close_the_loops_of_a_noise_free_sphere():
    assert dq_slam.solve(dq_slam.load(sample("sphere2500_groundtruth.txt"))).chi2 < 1e-6
