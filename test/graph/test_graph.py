"""Keys and edges from a caller: their order, their checks and their matrices."""

import tracemalloc

import numpy as np
import pytest

from dq_slam import Graph, GraphError, kernels
from dq_slam.graph import is_odometry
from dq_slam.graph._edges import check_edges
from dq_slam.graph._information import DEFAULT_VARIANCES, from_covariances, from_information

STEP = [1.0, 0, 0, 0, 0, 0, 1]
IN_PLANE = np.ix_([0, 1, 5], [0, 1, 5])


def definite(count):
    root = np.random.default_rng(0).normal(size=(count, 6, 9))
    return root @ root.transpose(0, 2, 1)


def test_keys_sort_by_name_then_number_and_odometry_stays_within_a_name():
    graph = Graph.from_edges(
        ["b/2", "a/9", "a/10", "map"], ["b/10", "a/10", "b/2", "a/9"], [STEP] * 4
    )
    assert graph.keys == ["a/9", "a/10", "b/2", "b/10"]
    assert graph.source.tolist() == [2, 0, 1, -1]
    assert is_odometry(graph).tolist() == [True, True, False, False]


def test_an_integer_stands_for_its_spelling():
    graph = Graph.from_edges([10, "9", "07"], np.array([9, 7, 7]), [STEP] * 3)
    assert graph.keys == ["07", "7", "9", "10"]


def test_poses_are_normalised_in_a_copy():
    poses = np.array([[1, 2, 3, 0.2, 0, 1.2, 1.6]])
    assert np.linalg.norm(Graph.from_edges([0], [1], poses).measured[0, 3:]) == pytest.approx(1)
    assert not Graph.from_edges([0], [1], poses, planar=True).measured[0, 2:5].any()
    assert poses[0, 6] == 1.6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"targets": [1, 1]}, r"edge 1 \('1' -> '1'\): self-edge"),
        ({"targets": [1, ""]}, "edge 1 .*empty key"),
        ({"targets": [1, "k" * 257]}, "longer than the limit of 256"),
        ({"targets": [1, "map"]}, "map frame can only be an edge's source"),
        ({"targets": [1]}, "as many targets as sources"),
        ({"targets": "12"}, "expected a sequence of keys"),
        ({"targets": [1.0, 2.0]}, "a key is a string or an integer, got float"),
        ({"poses": [STEP]}, r"poses: expected shape \(2, 7\)"),
        ({"poses": [STEP, [np.nan, *STEP[1:]]]}, "edge 1 .*NaN"),
        ({"poses": np.zeros((2, 7))}, r"edge 0 .*zero quaternion \(and 1 more"),
        ({"covariances": np.full((2, 6, 6), np.nan)}, "NaN .* covariance"),
        ({"information": np.full((2, 6, 6), np.inf)}, "infinity in the information"),
        ({"covariances": definite(2), "information": definite(2)}, "not both"),
        ({"vertices": {0: [0] * 7}}, "vertex '0': zero quaternion"),
        ({"vertices": {0: STEP, 1: [0]}}, "vertices: expected numbers"),
        ({"vertices": {"": STEP}}, "vertices: expected keys of 1 to 256"),
        ({"fixed": [5]}, "fixed key '5' is not in the graph"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(GraphError, match=message):
        Graph.from_edges(**{"sources": [0, 1], "targets": [1, 2], "poses": [STEP] * 2, **change})


def test_covariances_are_inverted_at_any_scale():
    units = np.outer(*[10.0 ** np.array([-6, 0, 6, -3, 3, 1])] * 2)
    covariances = definite(2500)
    information, repaired = from_covariances(covariances * units)
    np.testing.assert_allclose(information * units, np.linalg.inv(covariances), atol=1e-9)
    assert not repaired.any()


def test_a_planar_covariance_is_the_marginal_one():
    [covariance] = definite(1)
    expected = np.zeros((6, 6))
    expected[IN_PLANE] = np.linalg.inv(covariance[IN_PLANE])
    np.testing.assert_allclose(from_covariances(covariance[None], True)[0][0], expected)


def test_zero_means_the_default_and_infinity_frees_an_axis():
    covariances = np.array([np.zeros((6, 6)), np.diag([4, 4, 4, np.inf, np.inf, np.inf])])
    information, repaired = from_covariances(covariances)
    np.testing.assert_allclose(information[0], np.diag(1 / DEFAULT_VARIANCES))
    assert np.array_equal(information[1], np.diag([0.25] * 3 + [0] * 3)) and not repaired.any()


def test_impossible_covariances_are_repaired_without_false_precision():
    covariances = np.array([np.eye(6), np.ones((6, 6)), np.eye(6), np.diag([1, -1, 0, 1, 1, 1])])
    covariances[2, 0, 1] = covariances[2, 1, 0] = 1e300
    information, repaired = from_covariances(covariances)
    assert repaired.tolist() == [False, True, True, True]
    values = np.linalg.eigvalsh(information)
    assert values.min() > 0 and values.max() < 100.001


def test_only_negative_eigenvalues_of_information_are_repaired():
    matrices = np.tile([np.eye(6), np.diag([1, 0, 1, 0, 0, 0]), np.diag([1, -1] * 3)], (700, 1, 1))
    information, repaired = from_information(matrices)
    assert repaired.tolist() == [False, False, True] * 700
    np.testing.assert_allclose(information, matrices.clip(0), atol=1e-15)


@pytest.mark.parametrize("planar", [True, False])
def test_the_kernel_finds_the_definite_matrices(planar):
    matrices = definite(500) - (4 if planar else 1) * np.eye(6)
    expected = np.linalg.eigvalsh(matrices[(..., *IN_PLANE)] if planar else matrices)[:, 0] > 0
    assert 50 < expected.sum() < 450
    assert np.array_equal(kernels.are_definite(matrices, planar), expected)


@pytest.mark.parametrize("given", ["covariances", "information", None])
def test_checking_makes_no_second_copy_of_the_matrices(given):
    count = 20_000
    keys, poses, matrices = list(map(str, range(count + 1))), [STEP] * count, definite(count)
    both = [matrices if given == name else None for name in ("covariances", "information")]
    tracemalloc.start()
    check_edges(keys[:-1], keys[1:], poses, *both, False, "map")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * matrices.nbytes


@pytest.mark.parametrize("vertices", [None, {0: STEP}])
def test_a_fixed_key_with_no_vertex_is_warned_of(vertices, caplog):
    Graph.from_edges([0, 1], [1, 2], [STEP] * 2, vertices=vertices, fixed=[2])
    assert "1 fixed keys have no vertex" in caplog.text and caplog.text.endswith(": 2\n")
