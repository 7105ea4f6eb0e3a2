"""Edges from the map frame."""

import numpy as np
import pytest
from solver_cases import IDENTITY, chi2, compose, edges_of, extra, joined, possible_gain

import dq_slam
from dq_slam.simulation import motions, wander

both = pytest.mark.parametrize("planar", [True, False])


def far_away(planar, size=40):
    """A run that lies at UTM-sized coordinates, turned most of the way round."""
    graph, truth = wander(size, size // 4, planar)
    twist = [6e5, 5.3e6, 0, 0, 0, 2.9] if planar else [6e5, 5.3e6, 400, 0.8, -1.1, 2.2]
    return graph, compose(motions(np.array([twist])), truth)


def gnss(truth, chosen, diagonal=(25, 25, 25, 0, 0, 0)):
    fixes = np.tile(IDENTITY, (len(chosen), 1))
    fixes[:, :3] = truth[chosen, :3]
    return extra(["map"] * len(chosen), chosen, fixes, diagonal)


@both
@pytest.mark.parametrize("robust", [False, True])
def test_one_full_prior_places_the_map(planar, robust):
    graph, truth = far_away(planar)
    tied = joined(edges_of(graph), extra(["map"], [17], truth[17], [100] * 6), planar=planar)
    solution = dq_slam.solve(tied, robust=robust)
    assert solution.chi2 == pytest.approx(dq_slam.solve(graph).chi2, rel=1e-5)
    np.testing.assert_allclose(solution.poses[17, :3], truth[17, :3], rtol=0, atol=1e-6)
    assert solution.in_map.all()


@both
@pytest.mark.parametrize("robust", [False, True])
def test_position_fixes_alone_turn_the_map(planar, robust):
    graph, truth = far_away(planar, 400)
    tied = joined(edges_of(graph), gnss(truth, np.arange(0, 400, 20)), planar=planar)
    solution = dq_slam.solve(tied, robust=robust)
    assert solution.chi2 < chi2(tied, truth)
    assert np.abs(solution.poses[:, :3] - truth[:, :3]).max() < 0.5


@pytest.mark.parametrize(
    "diagonal", [(0, 0, 9, 0, 0, 0), (9, 9, 0, 0, 0, 0), (0, 0, 0, 99, 99, 0), (9, 0, 0, 0, 0, 99)]
)
@pytest.mark.parametrize("chosen", [[4], [4, 19], [0, 8, 13, 19]])
def test_any_subset_of_axes_reaches_a_minimum(diagonal, chosen):
    graph, truth = wander(20, 6)
    truth = compose(motions(np.array([[3, -2, 5, 0.2, -0.1, 0.7]])), truth)
    priors = extra(["map"] * len(chosen), chosen, truth[chosen], diagonal)
    tied = joined(edges_of(graph), priors)
    solution = dq_slam.solve(tied)
    assert solution.chi2 <= chi2(tied, truth)
    assert possible_gain(tied, solution.poses) < 1e-2
    assert np.isinf(solution.covariance(10).diagonal()).any()  # each set leaves a motion free


def test_priors_put_separate_pieces_in_one_map():
    graph, truth = far_away(False)
    parts = edges_of(graph, prefix="a"), edges_of(graph, prefix="b"), edges_of(graph, prefix="c")
    priors = extra(["map", "map"], ["a0", "b39"], truth[[0, 39]], [100] * 6)
    solution = dq_slam.solve(joined(*parts, priors))
    assert solution.in_map.tolist() == [True] * 80 + [False] * 40
    assert np.abs(solution.poses[:40, :3] - solution.poses[40:80, :3]).max() < 1
    assert np.trace(solution.relative_covariance("a5", "b5")) > 0
