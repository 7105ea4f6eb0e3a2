"""Fixes, gravity and point landmarks, against a dense reference of their own residuals."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from sensor_cases import gnss_fixes, gravity_readings, point_sightings
from solver_cases import IDENTITY, axes_of, compose, edges_of, poses_by, residuals

import dq_slam
from dq_slam import Backend, GraphError
from dq_slam.simulation import (
    batches,
    motions,
    wander,
)

both = pytest.mark.parametrize("planar", [True, False])
either = pytest.mark.parametrize("robust", [False, True])
ARM = np.array([-0.8, 0.3, 1.47])  # 1.7 m


def rows(arguments, chosen):
    return {k: v[chosen] if k not in ("lever_arm", "stddev") else v for k, v in arguments.items()}


def scene(planar, size=14, seed=0):
    """A short run with every kind of measurement, and a back end that has them all."""
    rng = np.random.default_rng(seed)
    graph, truth = wander(size, 3, planar, (0.05, 0.02), seed)
    truth = compose(motions(np.array([[30, -20, 0, 0, 0, 2.4]])), truth)
    points = truth[::5, :3] + rng.normal(0, 2, (len(truth[::5]), 3)) * [1, 1, not planar]
    fixes = gnss_fixes(truth, np.arange(0, size, 3), 0.1, rng, ARM)
    gravity = gravity_readings(truth, np.arange(1, size, 4), 0.03, rng)
    sightings = point_sightings(truth, points, 7, 0.1, rng)
    for each in fixes, sightings:
        mix = rng.normal(0, 0.05, each["covariances"].shape)
        each["covariances"] += mix @ mix.transpose(0, 2, 1)
    backend = Backend(planar)
    backend.add_edges(**edges_of(graph))
    backend.add_fixes(**fixes)
    backend.add_gravity(**gravity)
    backend.add_points(**sightings)
    return backend, (graph, fixes, gravity, sightings)


def whitened(measurements, poses, landmarks):
    """All the residuals, each divided by its standard deviation."""
    graph, fixes, gravity, seen = measurements
    axes, space = axes_of(graph), 2 if graph.planar else 3
    turn = Rotation.from_quat(poses[:, 3:])

    def divided(errors, covariances):
        return np.linalg.solve(np.linalg.cholesky(covariances), errors[..., None]).ravel()

    antennas = poses[fixes["keys"], :3] + turn[fixes["keys"]].apply(ARM)
    points = np.array([landmarks[name] for name in seen["landmarks"]])
    sighted = turn[seen["keys"]].inv().apply(points - poses[seen["keys"], :3])
    parts = [
        divided(
            residuals(graph, poses)[:, axes], np.linalg.inv(graph.information[:, axes][:, :, axes])
        )
    ]
    for found, given in (antennas, fixes), (sighted, seen):
        errors = (found - given["positions"])[:, :space]
        parts.append(divided(errors, given["covariances"][:, :space, :space]))
    if not graph.planar:
        up = gravity["up"] / np.linalg.norm(gravity["up"], axis=1, keepdims=True)
        normal = np.cross(turn[gravity["keys"]].inv().apply([0, 0, 1.0]), up)
        sine = np.linalg.norm(normal, axis=1, keepdims=True)
        parts.append((normal * np.arcsin(sine) / sine).ravel() / gravity["stddev"])
    return np.concatenate(parts)


@both
def test_the_optimum_and_its_covariances_match_a_dense_reference(planar):
    backend, measurements = scene(planar)
    solution, axes, space = backend.update(), axes_of(measurements[0]), 2 if planar else 3
    poses, names = poses_by(solution, range(14)), list(solution.landmarks)
    assert sorted(names) == ["p0", "p1", "p2"] and len(solution.keys) == len(solution.poses) == 14

    def errors(step):
        twists, shifts = np.zeros((14, 6)), np.zeros((3, 3))
        twists[:, axes] = step[: 14 * len(axes)].reshape(14, -1)
        shifts[:, :space] = step[14 * len(axes) :].reshape(3, -1)
        moved = {name: solution.landmarks[name] + shifts[k] for k, name in enumerate(names)}
        return whitened(measurements, compose(poses, motions(twists)), moved)

    steps = 1e-5 * np.eye(14 * len(axes) + 3 * space)
    jacobian = np.column_stack([errors(step) - errors(-step) for step in steps]) / 2e-5
    here, inverse = errors(0 * steps[0]), np.linalg.inv(jacobian.T @ jacobian)
    assert solution.chi2 == pytest.approx(here @ here, rel=1e-9)
    assert solution.edge_chi2.sum() == pytest.approx(solution.chi2)
    assert here @ jacobian @ inverse @ jacobian.T @ here < 1e-6
    for key in 0, 6, 13:
        own = slice(key * len(axes), (key + 1) * len(axes))
        found = solution.covariance(key)[np.ix_(axes, axes)]
        np.testing.assert_allclose(found, inverse[own, own], 1e-4, 1e-9)
    point = solution.covariance(names[-1])
    np.testing.assert_allclose(point[:space, :space], inverse[-space:, -space:], 1e-4, 1e-9)
    assert point[5, 5] == np.inf
    assert np.isfinite(solution.relative_covariance(3, names[0])[:3, :3]).all()
    assert dq_slam.solve(solution.graph).chi2 == pytest.approx(solution.chi2)


@both
@pytest.mark.parametrize("convention", ["g2o", "gtsam"])
def test_every_kind_goes_through_a_file(planar, convention, tmp_path, caplog):
    backend, _ = scene(planar)
    backend.add_fixes(["p1"], [backend.update().landmarks["p1"] + 0.05], [0.01 * np.eye(3)])
    backend.trust_edges([2, 17])
    solution = backend.update()
    dq_slam.save(solution, tmp_path / "all.g2o", convention=convention)
    again = dq_slam.solve(dq_slam.load(tmp_path / "all.g2o"))
    assert not caplog.text
    np.testing.assert_allclose(again.edge_chi2, solution.edge_chi2, atol=1e-4)
    np.testing.assert_allclose(poses_by(again, solution.keys), solution.poses, atol=1e-5)
    for name, position in solution.landmarks.items():
        np.testing.assert_allclose(again.landmarks[name], position, atol=1e-5)
    for name in "_classes", "_states":
        assert np.array_equal(getattr(again.graph, name), getattr(solution.graph, name))


@both
@either
@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("heading", [0.3, -2.0, np.pi])
def test_an_antenna_at_utm_size_places_the_body(planar, robust, streamed, heading):
    graph, truth = wander(300, 0, planar)
    truth = compose(motions(np.array([[6e5, 5.3e6, 400 * (not planar), 0, 0, heading]])), truth)
    fixes = gnss_fixes(truth, np.arange(0, 300, 2), 0.01, np.random.default_rng(1), ARM)
    backend = Backend(planar, robust)
    for step, chosen in enumerate(batches(graph)):
        backend.add_edges(**edges_of(graph, chosen))
        backend.add_fixes(**rows(fixes, fixes["keys"] // 10 == step))
        if streamed:
            backend.update()
    solution = backend.update()
    assert np.linalg.norm(solution.poses[:, :3] - truth[:, :3], axis=1).max() < 0.1
    assert solution.in_map.all()


@both
@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize("turn", [1.0, 3.0])
def test_shared_points_alone_join_two_robots(planar, streamed, turn):
    rng, (graph, truth) = np.random.default_rng(0), wander(20, 0, planar)
    other = compose(motions(np.array([[2, 1, 0, 0, 0, turn]])), truth)
    points = rng.normal(0, 5, (5, 3)) * [1, 1, not planar]
    backend = Backend(planar)
    for name, poses in ("a", truth), ("b", other):
        backend.add_edges(**edges_of(graph, prefix=name))
        seen = point_sightings(poses[:4], points, 99, 0.01, rng)
        seen["keys"] = np.char.add(name, seen["keys"].astype(str))
        for row in range(len(seen["keys"])):
            backend.add_points(**rows(seen, [row]))
            if streamed:
                backend.update()
    solution = backend.update()
    assert solution.in_map.all()
    assert np.abs(poses_by(solution, ["b3"])[0, :3] - other[3, :3]).max() < 0.1
    assert np.isfinite(solution.covariance("b9")).all()


def test_upside_down_gravity_turns_the_pose_over():
    backend = Backend()
    backend.add_edges([0], [1], [[1, 0, 0, 0, 0, 0, 1]])
    backend.add_gravity([0, 1], [[0, 0, -9.8]] * 2, [0.01, 0.02])
    up = Rotation.from_quat(backend.update().poses[:, 3:]).inv().apply([0, 0, 1])
    np.testing.assert_allclose(up, [[0, 0, -1]] * 2, atol=1e-5)


COVARIANCES, PLACES, NAN = [np.eye(3)] * 2, [[1, 2, 3]] * 2, [[1, 2, 3], [0, np.nan, 0]]


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("add_fixes", (["n", 1], NAN, COVARIANCES), r"fix 1 \('1'\): NaN .* position"),
        ("add_fixes", (["n", 1], PLACES, [np.eye(3), np.eye(3) * np.nan]), "fix 1 .*covariance"),
        ("add_fixes", (["n", "map"], PLACES, COVARIANCES), "fix 1 .*map frame"),
        ("add_fixes", (["n", ""], PLACES, COVARIANCES), "fix 1 .*empty key"),
        ("add_fixes", (["n", 1], PLACES, [np.eye(6)] * 2), r"covariances: .*\(2, 3, 3\)"),
        ("add_fixes", (["n", 1], PLACES, COVARIANCES, [0, np.inf, 0]), "lever_arm"),
        ("add_fixes", (["n", "p"], PLACES, COVARIANCES, [0, 1, 0]), "fix 1 .*is a landmark"),
        ("add_gravity", (["n", 1], NAN, 0.1), r"gravity measurement 1 \('1'\): NaN"),
        ("add_gravity", (["n", 1], [[0, 0, 1], [0, 0, 0]], 0.1), "measurement 1 .*zero"),
        ("add_gravity", (["n", 1], PLACES, [0.1, 0]), "measurement 1 .*positive stddev"),
        ("add_gravity", (["n", 1], PLACES, [0.1, np.nan]), "measurement 1 .*positive stddev"),
        ("add_gravity", (["n", "p"], PLACES, 0.1), "measurement 1 .*is a landmark"),
        ("add_points", (["n", 1], ["q", "r"], NAN, COVARIANCES), r"point 1 \('1' -> 'r'\): NaN"),
        ("add_points", (["n", 1], ["q", 0], PLACES, COVARIANCES), "point 1 .*'0' is a pose"),
        ("add_points", (["n", "q"], ["q", "r"], PLACES, COVARIANCES), "point 1 .*is a landmark"),
        ("add_points", (["n", 1], ["q"], PLACES, COVARIANCES), "as many landmarks as keys"),
        ("add_edges", (["n", 1], [0, "p"], [IDENTITY] * 2), "edge 1 .*'p' is a landmark"),
    ],
)
def test_one_bad_measurement_is_named_and_none_is_added(method, arguments, message):
    backend = Backend()
    backend.add_edges([0], [1], [IDENTITY])
    backend.add_points([0], ["p"], [[1, 2, 3]], [np.eye(3)])
    with pytest.raises(GraphError, match=message):
        getattr(backend, method)(*arguments)
    assert backend.add_gravity([0], [[0, 0, 1]], 0.1).tolist() == [2]
    assert (backend.update().keys, list(backend.update().landmarks)) == (["0", "1"], ["p"])
