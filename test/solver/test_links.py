"""Edges that are moved off a retired pose, or fused, say what they said before."""

import numpy as np
import pytest

import dq_slam
from dq_slam import kernels
from dq_slam.algebra import between, compose
from dq_slam.estimator._links import FUSED, Links
from dq_slam.estimator._retiring import eliminate
from dq_slam.graph import axes_of
from dq_slam.simulation import motions


@pytest.fixture(params=[True, False], ids=["2D", "3D"])
def planar(request):
    return request.param


def exact(source, target, planar):
    """Edges with no error and with random covariances, between five random poses."""
    rng = np.random.default_rng(0)
    truth = motions(rng.normal(size=(5, 6)) * ([1, 1, 0, 0, 0, 1] if planar else 1))
    roots = rng.normal(0, 0.01, (len(source), 6, 12))
    given = between(truth[source], truth[target]), roots @ roots.transpose(0, 2, 1)
    graph, ids = (
        dq_slam.Graph.from_edges(source, target, *given, planar=planar),
        np.arange(len(source)),
    )
    return graph, Links.of(graph, ids, ids.copy()), truth


def assert_says_what_the_graph_does(links, row, graph, truth):
    a, b, axes = links.source[row], links.target[row], axes_of(graph.planar)
    found = between(between(truth[a], truth[b]), kernels.to_poses(links.measured)[row])
    np.testing.assert_allclose(found[:6], 0, atol=1e-9)
    expected = dq_slam.solve(graph).relative_covariance(a, b)[np.ix_(axes, axes)]
    np.testing.assert_allclose(np.linalg.inv(links.information[row]), expected, atol=1e-9)


def test_a_reversed_edge(planar):
    graph, links, truth = exact([0], [1], planar)
    links.reverse(np.array([0]))
    assert (links.source[0], links.target[0]) == (1, 0)
    assert_says_what_the_graph_does(links, 0, graph, truth)


def test_parallel_edges_fuse_unless_they_have_an_id(planar):
    graph, links, truth = exact([0, 1, 0], [1, 0, 1], planar)
    links.ids[:2] = FUSED
    assert links.take(np.arange(3)).fused().ids.tolist() == [FUSED, 2]
    links.ids[:] = FUSED
    assert_says_what_the_graph_does(links.fused(), 0, graph, truth)


def test_retiring_the_poses_inside_a_chain_is_exact(planar):
    graph, links, truth = exact([0, 2, 2, 3], [1, 1, 3, 4], planar)
    left, heirs = eliminate(links, np.array([False, True, True, True, False]))
    assert left.ids.tolist() == [FUSED] and set(heirs) == {0, 4}
    assert_says_what_the_graph_does(left, 0, graph, truth)


def test_a_fix_on_a_retired_pose_becomes_one_with_a_lever_arm():
    backend, step = dq_slam.Backend(), motions(np.array([[1.0, 2, 0, 0, 0, 0.7]]))
    backend.add_edges([0], [1], step)
    backend.add_fixes([1], [[5, 6, 7]], [np.eye(3)], lever_arm=(0.5, 0, 1))
    links = Links.of(backend.update().graph, np.arange(2), np.arange(2))
    left, _ = eliminate(links, np.array([False, True]))
    assert (left.ids.tolist(), left.target.tolist()) == ([1], [0])
    np.testing.assert_allclose(left.lever_arms, compose(step, [0.5, 0, 1, 0, 0, 0, 1])[:, :3])
    np.testing.assert_allclose(kernels.to_poses(left.measured)[0, :3], [5, 6, 7])
    assert left.information[0, 0, 0] == pytest.approx(1 / 1.01)
