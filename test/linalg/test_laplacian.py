"""The formation Laplacian, and the paper's conjecture for any graph."""

import numpy as np
from hypothesis import given, strategies as st
from linalg_cases import seeded
from numpy.testing import assert_allclose

from dq_slam.algebra import conjugate, multiply, project_unit
from dq_slam.linalg import SparseMatrix, eigh, laplacian, power_method

pairs = st.tuples(st.integers(0, 7), st.integers(0, 7)).filter(lambda pair: pair[0] != pair[1])


def formation(*shape, seed=0):
    return project_unit(np.random.default_rng(seed).normal(size=(*shape, 8)))


@seeded
@given(st.lists(pairs, max_size=30), st.integers(0, 1000))
def test_any_laplacian_is_unitarily_similar_to_the_real_one(edges, seed):
    q, adjacency = formation(8, seed=seed), np.zeros((8, 8))
    for i, j in edges:
        adjacency[i, j] = adjacency[j, i] = 1
    real = np.diag(adjacency.sum(axis=1)) - adjacency
    matrix = laplacian(q, edges)
    similar = multiply(multiply(q[:, None], matrix), conjugate(q))
    assert_allclose(similar, real[..., None] * np.eye(8)[0], atol=1e-12)
    assert_allclose(eigh(matrix)[0], np.outer(np.linalg.eigvalsh(real)[::-1], [1, 0]), atol=1e-11)
    assert_allclose(laplacian(q, edges, sparse=True).to_dense(), matrix)


def test_a_large_sparse_star():
    size = 20_000
    edges = np.c_[np.zeros(size - 1, int), 1:size]
    result = power_method(laplacian(formation(size), edges, sparse=True))
    assert result.converged
    assert_allclose(result.value, [size, 0], atol=1e-6)


def test_leading_axes():
    q, edges = formation(2, 3), [(0, 1), (2, 1)]
    assert_allclose(laplacian(q, edges)[1], laplacian(q[1], edges))


def test_sparse_entries_for_one_place_add_up():
    matrix = SparseMatrix(2, [1, 0, 1], [0, 0, 0], np.outer([1, 2, 4], np.ones(8)))
    assert matrix.to_dense()[..., 3].tolist() == [[2, 0], [5, 0]]
    assert power_method(SparseMatrix(2, [], [], np.empty((0, 8)))).value.tolist() == [0, 0]
