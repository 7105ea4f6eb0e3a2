"""Covariances, against a dense inverse and against the scatter of many solves."""

import numpy as np
import pytest
from scipy import stats
from solver_cases import (
    axes_of,
    between,
    difference,
    edges_of,
    extra,
    joined,
    normal_equations,
)

import dq_slam
from dq_slam import GraphError
from dq_slam.simulation import measure, wander

both = pytest.mark.parametrize("planar", [True, False])


def dense_block(graph, poses, held, pose):
    hessian, _ = normal_equations(graph, poses)
    owner = np.arange(len(poses)).repeat(len(axes_of(graph)))
    free = owner != held
    own = owner[free] == pose
    block = np.zeros((6, 6))
    block[np.ix_(axes_of(graph), axes_of(graph))] = np.linalg.inv(hessian[free][:, free])[own][
        :, own
    ]
    return block


def assert_close(found, expected):
    assert np.abs(found - expected).max() < 1e-6 * np.abs(expected).max()


@both
def test_marginals_match_a_dense_inverse(planar):
    graph, _ = wander(25, 10, planar, (0.1, 0.05))
    solution = dq_slam.solve(graph)
    assert not solution.covariance(0).any()
    for pose in (1, 12, 24):
        assert_close(solution.covariance(pose), dense_block(graph, solution.poses, 0, pose))
    # Seen from a pose, the others have the covariance that holding that pose would give them.
    for source, target in [(7, 20), (24, 3), (5, 0)]:
        expected = dense_block(graph, solution.poses, source, target)
        assert_close(solution.relative_covariance(source, target), expected)


@both
def test_with_priors_marginals_are_in_the_map(planar):
    graph, truth = wander(20, 6, planar)
    fixes = extra(["map"] * 3, [2, 9, 17], truth[[2, 9, 17]], [4, 4, 4, 0, 0, 0])
    graph = joined(edges_of(graph), fixes, planar=planar)
    solution = dq_slam.solve(graph)
    for pose in (0, 9, 19):
        assert_close(solution.covariance(pose), dense_block(graph, solution.poses, -1, pose))


@both
def test_marginals_are_consistent_with_the_scatter_of_solves(planar):
    layout, truth = wander(40, 12, planar)
    rng, runs, axes = np.random.default_rng(1), 300, axes_of(layout)
    total = np.zeros(2)
    for _ in range(runs):
        graph = measure(truth, layout.source, layout.target, (0.02, 0.004), planar, rng)
        solution = dq_slam.solve(graph)
        for k, (a, b) in enumerate([(0, 39), (11, 30)]):
            found = between(solution.poses[a], solution.poses[b])
            error = difference(found, between(truth[a], truth[b]))[axes]
            covariance = solution.relative_covariance(a, b) if a else solution.covariance(b)
            total[k] += error @ np.linalg.solve(covariance[np.ix_(axes, axes)], error)
    low, high = stats.chi2.interval(0.999, runs * len(axes))
    assert ((low < total) & (total < high)).all()


def test_questions_that_have_no_answer_say_why():
    graph, _ = wander(10, 2)
    solution = dq_slam.solve(joined(edges_of(graph, prefix="a"), edges_of(graph, prefix="b")))
    with pytest.raises(GraphError, match="no pose has the key 'c'"):
        solution.covariance("c")
    with pytest.raises(GraphError, match="no edges join"):
        solution.relative_covariance("a1", "b1")


def test_candidates_reach_as_far_as_the_graph_is_unsure():
    def of(variance):
        steps, covariances = [[1, 0, 0]] * 30, [variance * np.eye(3)] * 30
        graph = dq_slam.Graph.from_edges(range(30), range(1, 31), steps, covariances, planar=True)
        return dq_slam.solve(graph)

    assert of(1e-8).candidates(30, 2.5) == ["29", "28"]
    vague = of(0.1).candidates(30, 2.5)
    assert vague[:3] == ["29", "28", "27"] and len(vague) == 5  # 5 < 2.5 + 4 * 0.5**0.5
    with pytest.raises(GraphError, match="radius"):
        of(0.1).candidates(30, -1)
