"""A snapshot that only follows the map's growth says what the whole map does."""

import numpy as np
import pytest
from stream_cases import hear, pose

from dq_slam.graph import MAP
from dq_slam.mapping.intake import Intake
from dq_slam.mapping.model import Settings
from dq_slam.mapping.output import MapSolver, _covariance
from dq_slam.solver import covariance_in_source


def solved(intake, solver):
    for event in intake.take():
        solver.apply(event)
    return solver.solve(intake.settings, pose())


@pytest.mark.parametrize("seed", range(4))
def test_the_newest_poses_are_those_of_the_whole_map(seed):
    rng, intake, solver = np.random.default_rng(seed), Intake(Settings()), MapSolver(Settings())
    counts, late = {"a/": 0, "b/": 0}, []
    for at in range(1, 80):
        robot = rng.choice(list(counts))
        counts[robot] += 1
        edge = f"{robot}{counts[robot] - 1}", f"{robot}{counts[robot]}", pose(1, 0, 0.1), at
        late.insert(0 if rng.random() < 0.9 else len(late), edge)
        while len(late) > (rng.random() < 0.1):
            hear(intake, *late.pop(0))
        if at == 50:
            hear(intake, "a/1", "b/1", pose(0, 1), at)
        snapshot = solved(intake, solver)
        whole = snapshot.whole
        assert (snapshot.pose_count, snapshot.piece_count) == (len(whole.order), len(whole.frames))
        assert snapshot.newest.keys() == whole.trajectories.keys()
        for name, each in whole.trajectories.items():
            assert snapshot.newest[name][:4] == (*each[:3], each.stamps[-1])
            np.testing.assert_allclose(snapshot.newest[name].pose, each.poses[-1], atol=1e-9)


@pytest.mark.parametrize("with_priors", [False, True])
def test_the_covariance_on_a_large_map_is_near_the_exact_one(with_priors, monkeypatch):
    monkeypatch.setattr(_covariance, "_REST", 1e9)
    rng, intake, solver = np.random.default_rng(0), Intake(Settings()), MapSolver(Settings())
    fix, odometry = np.diag([1, 1, 1, *[np.inf] * 3]), np.diag([4e-4] * 3 + [1e-5] * 3)
    for key in range(1, 4200):
        hear(intake, key - 1, key, pose(1, 0, 0.01), key, odometry)
        if with_priors:
            place = (np.exp(0.01j * key) - 1) / (np.exp(0.01j) - 1) + complex(*rng.normal(0, 1, 2))
            hear(intake, "map", key, pose(place.real, place.imag), key, fix)
        if key > 4100 and key % 10 == 9:
            snapshot = solved(intake, solver)
    assert "graph" not in vars(snapshot.solution)  # nothing has made a pass over it
    exact = covariance_in_source(snapshot.solution, MAP, snapshot.size - 1)
    np.testing.assert_allclose(snapshot.newest[""].covariance.diagonal(), exact.diagonal(), 0.02)
