"""The faults of real front ends and sensors, simulated; and what the user is told of them."""

import json
from collections import deque
from dataclasses import replace

import numpy as np
import pytest

import dq_slam
from dq_slam.cli import main
from dq_slam.graph import is_odometry
from dq_slam.simulation import SCENARIOS, error_to_truth, stream, take


@pytest.mark.parametrize("streamed", [False, True], ids=["batch", "streamed"])
@pytest.mark.parametrize("planar", [True, False], ids=["2D", "3D"])
@pytest.mark.parametrize("name", SCENARIOS)
def test_the_error_is_about_that_without_the_false_edges(name, planar, streamed):
    graph, truth, false = SCENARIOS[name](100 + streamed, planar)
    if streamed:
        solution = deque(stream(graph, dq_slam.Backend(planar, robust=True)), maxlen=1)[0][1]
    else:
        solution = dq_slam.solve(graph, robust=True)
    clean = dq_slam.solve(take(graph, np.flatnonzero(~false)))
    assert error_to_truth(solution, truth) <= 1.5 * error_to_truth(clean, truth) + 0.1


def report_of(graph, folder):
    dq_slam.save(graph, folder / "in.g2o")
    arguments = [str(folder / "in.g2o"), "--robust", "--report", str(folder / "report.json")]
    assert main(["solve", *arguments]) == 0
    return json.loads((folder / "report.json").read_text())


def test_the_report_has_each_rejected_edges_cluster_and_evidence(tmp_path):
    graph, _, false = SCENARIOS["look_alike_corridors"](0, True)
    report = report_of(graph, tmp_path)
    rejected = report["rejected"]
    assert [edge["index"] for edge in rejected] == np.flatnonzero(false).tolist()
    assert all(edge["evidence"] < 0 and false[edge["cluster"]] for edge in rejected)
    assert 5 <= len({edge["cluster"] for edge in rejected}) <= 10  # of ten groups, some alike
    assert report["noise_scales"] == pytest.approx({"odometry": 1, "closure": 1}, abs=0.7)
    assert not any("seem about" in warning for warning in report["warnings"])


def test_misstated_covariances_are_learned_and_warned_of(tmp_path, capsys):
    report = report_of(SCENARIOS["misstated_covariances"](0, True).graph, tmp_path)
    scales = report["noise_scales"]
    assert 30 < scales["odometry"] < 330
    assert scales["closure"] < scales["odometry"] / 100
    assert "the odometry edges state covariances that seem about" in capsys.readouterr().err


def test_a_class_that_is_mostly_rejected_is_warned_of(caplog):
    graph, _, _ = SCENARIOS["look_alike_corridors"](0, True)
    closures = np.flatnonzero(~is_odometry(graph))
    measured = graph.measured.copy()
    wrong = closures[np.arange(len(closures)) % 3 > 0]
    measured[wrong, :2] += np.random.default_rng(0).uniform(10, 40, (len(wrong), 2))
    dq_slam.solve(replace(graph, measured=measured), robust=True)
    assert "robust mode rejects most of the loop closures" in caplog.text


@pytest.mark.parametrize("slipped", [False, True])
def test_rejected_odometry_is_warned_of(caplog, slipped):
    graph, _, false = SCENARIOS["odometry_slip" if slipped else "look_alike_corridors"](0, True)
    assert false.any() and len(dq_slam.solve(graph, robust=True).rejected)
    assert ("rejects 1 of the odometry edges as slips" in caplog.text) == slipped
