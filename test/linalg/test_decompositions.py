"""eigh, the best rank-one approximation and the SVD."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from linalg_cases import (
    hermitian,
    product,
    seeded,
    seeds,
    spectra,
    star,
    unitarity_error,
    unitary,
    with_spectrum,
)
from numpy.testing import assert_allclose

from dq_slam.algebra import multiply, norm
from dq_slam.linalg import best_rank_one, conjugate_transpose, eigh, matmul, svd


def checked_eigh(q, limit=1e-10):
    values, vectors = eigh(q)
    assert np.linalg.norm(product(q, vectors) - multiply(vectors, values)) < limit
    assert unitarity_error(vectors) < limit
    assert values.tolist() == sorted(values.tolist(), reverse=True)
    return values


def checked_svd(a, limit=1e-10):
    v, values, u = svd(a)
    k = len(values)
    assert (v.shape[1], u.shape[1]) == a.shape[:2]
    assert np.linalg.norm(product(multiply(v[:, :k], values), star(u[:, :k])) - a) < limit
    assert max(unitarity_error(v), unitarity_error(u)) < limit
    return values


@seeded
@given(spectra, seeds)
def test_eigh_finds_any_spectrum(values, seed):
    found = checked_eigh(with_spectrum(values, seed))
    assert_allclose(found, sorted(values, reverse=True), atol=1e-11)


def test_eigh_at_size_100():
    assert checked_eigh(hermitian(100)).shape == (100, 2)


def test_eigh_of_a_real_diagonal_matrix():
    values = [[1, 2], [3, 0], [1, 5], [0, -1], [1, 2], [0, 1]]
    q = multiply(np.eye(6)[..., None] * np.eye(8)[0], values)
    assert_allclose(checked_eigh(q), sorted(values, reverse=True), atol=1e-14)


@pytest.mark.parametrize("gap", [1e-4, 1e-7, 3e-9, 5e-10, 1e-11, 1e-14])
def test_eigh_of_standard_parts_that_nearly_tie(gap):
    values = [[1 + 2 * gap, 1], [1 + gap, 1], [1, 1], [-1, 3]]
    assert_allclose(checked_eigh(with_spectrum(values)), values, atol=1e-10)


def test_eigh_tolerance_says_what_a_tie_is():
    q = with_spectrum([[1 + 1e-6, -1], [1, 2]])
    assert_allclose(eigh(q)[0][:, 1], [-1, 2])
    assert_allclose(eigh(q, tolerance=1e-5)[0][:, 1], [2, -1])


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_eigh_has_no_scale_of_its_own(scale):
    values = [[2, 1], [2, -1], [0, 3]]
    assert_allclose(eigh(scale * with_spectrum(values))[0] / scale, values, atol=1e-12)


@seeded
@given(spectra, seeds)
def test_no_eigenpair_gives_a_better_rank_one_approximation(values, seed):
    q = with_spectrum(values, seed)
    squares = multiply(values, values)
    error = norm(q - best_rank_one(q), "F")
    assert_allclose(multiply(error, error), squares.sum(0) - max(squares.tolist()), atol=1e-9)


def test_a_rank_one_matrix_is_its_own_best_approximation():
    for value in ([-3, 1], [0, -2]):
        q = with_spectrum([value, [0, 0], [0, 0]])
        assert_allclose(best_rank_one(q), q, atol=1e-13)


@seeded
@given(spectra, st.integers(0, 2), st.booleans(), seeds)
def test_svd_finds_any_singular_values(values, extra, wide, seed):
    values = sorted((max((a, b), (-a, -b)) for a, b in values), reverse=True)
    k = len(values)
    a = product(multiply(unitary(k + extra, seed)[:, :k], values), star(unitary(k, seed + 1)))
    assert_allclose(checked_svd(star(a) if wide else a), values, atol=1e-11)


def test_svd_keeps_a_small_singular_value():
    values = [[1, 2], [1e-3, 1], [1e-8, 0]]
    a = product(multiply(unitary(3), values), star(unitary(3, 1)))
    assert_allclose(checked_svd(a), values, atol=1e-12)


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (20, 9), (12, 12)])
def test_svd_squares_to_the_eigenvalues_of_the_gram_matrix(shape):
    a = np.random.default_rng(0).normal(size=(*shape, 8))
    values = checked_svd(a)
    assert_allclose(multiply(values, values), eigh(product(star(a), a))[0][: len(values)])


def test_leading_axes():
    stack = np.array([[hermitian(3, 2 * i + j) for j in range(2)] for i in range(3)])
    q, tall = stack[2, 1], stack[..., :2, :]
    for whole, one in zip([*eigh(stack), *svd(tall)], [*eigh(q), *svd(q[:, :2])], strict=True):
        assert_allclose(whole[2, 1], one, atol=1e-12)
    assert_allclose(best_rank_one(stack)[2, 1], best_rank_one(q), atol=1e-12)
    assert_allclose(conjugate_transpose(tall)[2, 1], star(q[:, :2]))
    assert_allclose(matmul(stack, tall)[2, 1], product(q, q[:, :2]), atol=1e-12)
    assert_allclose(matmul(stack, q[0])[2, 1], multiply(q, q[0]).sum(axis=1), atol=1e-12)
