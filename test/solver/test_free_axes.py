"""Along what nothing observes, the map stays where it was, and the variance is infinite."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from sensor_cases import gravity_readings
from solver_cases import IDENTITY, compose, edges_of, extra, joined, normal_equations

import dq_slam
from dq_slam import Backend, Graph
from dq_slam.simulation import batches, motions, wander

both = pytest.mark.parametrize("planar", [True, False])
HOME = motions(np.array([[5, -7, 0, 0, 0, 2.0]]))[0]


def turned(axes, angles, poses):
    """Poses with the same positions, after a rotation of each in the map's axes."""
    turn = Rotation.from_euler(axes, angles) * Rotation.from_quat(poses[:, 3:])
    return np.hstack([poses[:, :3], turn.as_quat()])


@pytest.mark.parametrize("streamed", [False, True])
@pytest.mark.parametrize(
    "diagonal",
    [
        (0, 0, 0, 1e4, 1e4, 0),
        (0, 0, 0, 1e4, 1e4, 1e-6),
        (0, 0, 100, 0, 0, 0),
        (0, 0, 100, 1e4, 1e4, 0),
    ],
)
@pytest.mark.parametrize("written", ["as it is", "with any heading and place"])
def test_priors_on_attitude_or_height_neither_turn_nor_slide_the_map(streamed, diagonal, written):
    rng, (graph, truth) = np.random.default_rng(0), wander(200, 20)
    truth = compose(HOME + np.array([0, 0, 30, 0, 0, 0, 0]), truth)
    stated = compose(truth, motions(rng.normal(size=(200, 6)) * [0, 0, 0.1, 0.01, 0.01, 0]))
    if written != "as it is":
        stated = turned("z", rng.uniform(-3, 3, (200, 1)), stated) * [0, 0, 1, 1, 1, 1, 1]
    backend = Backend()
    backend.anchor(0, HOME)
    for step, chosen in enumerate(batches(graph)):
        keys = np.arange(10 * step, 10 * step + 10, 3)
        backend.add_edges(**edges_of(graph, chosen))
        backend.add_edges(**extra(["map"] * 4, keys, stated[keys], diagonal))
        if streamed:
            backend.update()
    solution = backend.update()
    np.testing.assert_allclose(solution.poses[0, :2], HOME[:2], atol=1e-9)
    assert solution.poses[0, 2] == pytest.approx(30 if diagonal[2] else 0, abs=0.2)
    swing = Rotation.from_quat(solution.poses[0, 3:]) * Rotation.from_quat(HOME[3:]).inv()
    assert abs(swing.as_rotvec()[2]) < 1e-9
    assert np.abs(solution.poses[:, :2] - truth[:, :2]).max() < 1.5
    unobserved = np.isinf(solution.covariance(150).diagonal())
    assert unobserved.tolist() == [True, True, not diagonal[2], False, False, True]


def test_a_heading_prior_does_not_tip_the_map():
    rng, (graph, truth) = np.random.default_rng(0), wander(100, 10)
    stated = turned("z", 1 + rng.normal(0, 0.05, (100, 1)), truth)
    priors = extra(["map"] * 100, range(100), stated, [0, 0, 0, 0, 0, 400])
    first = dq_slam.solve(joined(edges_of(graph), priors)).poses[0]
    turn = Rotation.from_quat(first[3:]).as_rotvec()
    assert np.abs(turn[:2]).max() < 0.02 and turn[2] == pytest.approx(1, abs=0.05)


def test_gravity_levels_the_map_and_does_not_put_a_second_robot_in_it():
    rng, (graph, truth) = np.random.default_rng(0), wander(40, 5)
    truth = compose(motions(np.array([[0, 0, 0, 0.4, -0.3, 0]])), truth)
    backend = Backend()
    for name in "ab":
        backend.add_edges(**edges_of(graph, prefix=name))
        gravity = gravity_readings(truth, np.arange(40), 0.005, rng)
        backend.add_gravity(**gravity | {"keys": [f"{name}{k}" for k in range(40)]})
    solution = backend.update()
    assert solution.in_map.tolist() == [True] * 40 + [False] * 40
    np.testing.assert_allclose(solution.poses[[0, 40]], truth[[0, 0]], atol=0.01)


@both
def test_one_fix_leaves_the_orientation_unobserved(planar):
    graph, _ = wander(20, 5, planar)
    backend = Backend(planar)
    backend.add_edges(**edges_of(graph))
    before = backend.update()
    backend.add_fixes([7], [[6e5, 5e6, 0]], [0.04 * np.eye(3)])
    solution, turns = backend.update(), [False, False, True] if planar else [True] * 3
    np.testing.assert_allclose(solution.poses[:, 3:], before.poses[:, 3:], atol=1e-6)
    expected = np.diag([0.04, 0.04, 0.04 * (not planar), *np.where(turns, np.inf, 0)])
    np.testing.assert_allclose(solution.covariance(7), expected, atol=1e-8)
    assert np.isinf(solution.covariance(15).diagonal()[:2]).all()
    seen = [each.relative_covariance(3, 15) for each in (solution, before)]
    np.testing.assert_allclose(*seen, atol=1e-8)


@both
@pytest.mark.parametrize("diagonal", [(9, 9, 9, 0, 0, 0), (9, 9, 9, 9, 9, 0), (0, 9, 9, 9, 9, 9)])
def test_what_hangs_on_an_edge_with_free_axes_is_unobserved_along_them(planar, diagonal):
    ahead = IDENTITY + np.eye(7)[0]
    chain = extra([0, 1, 3, 4], [1, 2, 4, 5], [ahead] * 4, [25] * 6)
    graph = joined(chain, extra([2], [3], ahead, diagonal), planar=planar)
    solution, axes = dq_slam.solve(graph), [0, 1, 5] if planar else list(range(6))
    hessian = normal_equations(graph, solution.poses)[0][len(axes) :, len(axes) :]
    inverse = np.linalg.pinv(hessian, 1e-8)
    free = np.abs(np.eye(len(hessian)) - inverse @ hessian).max(axis=1) > 1e-4
    expected = np.where(free, np.inf, inverse.diagonal()).reshape(5, -1)
    assert np.isinf(expected[-1]).any()
    for key in range(1, 6):
        np.testing.assert_allclose(
            solution.covariance(key).diagonal()[axes], expected[key - 1], 1e-5
        )
    assert np.isfinite(solution.relative_covariance(3, 5)).all()


@both
@pytest.mark.parametrize(("size", "prior"), [(30_000, True), (100_000, False)])
def test_a_long_straight_chain_has_the_closed_form_covariance(planar, size, prior):
    along, about = 0.02**2, 0.005**2
    poses = np.tile(IDENTITY + np.eye(7)[0], (size, 1))
    chain = extra(range(size), range(1, size + 1), poses, [1 / along] * 3 + [1 / about] * 3)
    home = motions(np.array([[6e5, 5e6, 0, 0, 0, 0.7]]))[0]
    if prior:
        graph = joined(chain, extra(["map"], [0], home, [1e12] * 6), planar=planar)
    else:
        graph = Graph.from_edges(**chain, planar=planar, vertices={0: home})
    solution = dq_slam.solve(graph)
    for found, n in [
        (solution.covariance(size), size),
        (solution.relative_covariance(size - 10, size), 10),
    ]:
        sideways = n * along + about * (n - 1) * n * (2 * n - 1) / 6
        expected = [n * along, sideways, n * about]
        np.testing.assert_allclose(found.diagonal()[[0, 1, 5]], expected, rtol=1e-3)
