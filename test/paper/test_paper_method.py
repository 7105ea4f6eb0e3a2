"""method="paper" in `solve`, `Backend` and the command line."""

import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from paper_experiments.problems import circle, formation

import dq_slam
from dq_slam.algebra import between, compose, conjugate, from_pose, to_matrix, to_pose
from dq_slam.solver._paper import complete

SIZE = 6
EDGES = np.r_[circle(SIZE), [[0, 3], [4, 1]]]


@pytest.fixture(scope="module")
def measured():
    random = np.random.default_rng(0)
    truth = to_pose(formation(SIZE, random))
    noise = np.c_[0.01 * random.standard_normal((len(EDGES), 6)), np.ones(len(EDGES))]
    return truth, compose(between(*truth[EDGES.T]), noise)


def graph_of(poses):
    return dq_slam.Graph.from_edges(*EDGES.T.tolist(), poses)


def shape(poses):
    return to_matrix(from_pose(between(poses[0], poses)))


def test_solve_runs_algorithm_3_whatever_the_signs(measured):
    truth, poses = measured
    direct = complete(SIZE, *EDGES.T, from_pose(poses), conjugate(from_pose(truth)))
    flipped = poses.copy()
    flipped[::3, 3:] *= -1
    solution = dq_slam.solve(graph_of(flipped), method="paper", refine=False)
    assert solution.converged
    assert solution.stages[-1].iterations == pytest.approx(direct.iterations, abs=3)
    assert_allclose(shape(solution.poses), shape(to_pose(conjugate(direct.vector))), atol=1e-4)


def test_the_back_end_refines_it_to_the_optimum(measured):
    backend = dq_slam.Backend(method="paper")
    for part in (slice(6), slice(6, None)):
        backend.add_edges(*EDGES[part].T.tolist(), measured[1][part])
        solution = backend.update()
    assert solution.chi2 == pytest.approx(dq_slam.solve(graph_of(measured[1])).chi2, rel=1e-3)
    assert max(stage.iterations for stage in solution.stages) > 50


def test_the_command_line_runs_it(measured, tmp_path):
    graph = graph_of(measured[1])
    dq_slam.save(graph, tmp_path / "in.g2o")
    command = ["solve", "in.g2o", "--method", "paper", "--report", "report.json"]
    subprocess.run([sys.executable, "-m", "dq_slam.cli", *command], cwd=tmp_path, check=True)
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["chi2"] == pytest.approx(dq_slam.solve(graph).chi2, rel=1e-3)
    assert max(stage["iterations"] for stage in report["stages"]) > 50
