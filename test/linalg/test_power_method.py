"""Algorithms 1 and 2."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from linalg_cases import (
    hermitian,
    residual,
    seeded,
    seeds,
    spectra,
    unitarity_error,
    unitary,
    with_spectrum,
)
from numpy.testing import assert_allclose

from dq_slam.algebra import conjugate, multiply, norm, project_unit_norm
from dq_slam.linalg import Operator, SparseMatrix, deflate, eigh, power_method

SPECTRUM = [[-5, 2], [3, 1], [2, -4], [-1, 0.5]]


def as_operator(q, norm=None):
    return Operator(len(q), lambda v: multiply(q, v).sum(axis=1), norm)


def as_sparse(q):
    rows, columns = np.nonzero(q.any(axis=-1))
    return SparseMatrix(len(q), rows, columns, q[rows, columns])


FORMS = pytest.mark.parametrize("form", [np.asarray, as_sparse, as_operator])


@FORMS
def test_finds_the_dominant_pair(form):
    q = with_spectrum(SPECTRUM)
    result = power_method(form(q))
    assert result.converged
    assert len(result.residuals) == result.iterations
    assert_allclose(result.value, [-5, 2], atol=1e-12)
    assert_allclose(norm(result.vector), [1, 0], atol=1e-14)
    assert residual(q, result.value, result.vector) < 1e-8


def test_each_step_is_the_printed_one():
    q, start = hermitian(5), np.random.default_rng(1).normal(size=(5, 8))
    v, history = project_unit_norm(start), []
    for steps in range(1, 5):
        y = multiply(q, v).sum(axis=1)
        value = multiply(conjugate(v), y).sum(axis=0)[::4]
        history.append(residual(q, value, v))
        result = power_method(q, start, max_iterations=steps)
        assert not result.converged
        assert_allclose(result.residuals, history)
        assert_allclose(result.value, value)
        assert_allclose(result.vector, v)
        v = project_unit_norm(y)
        assert_allclose(result.next_vector, v)


@pytest.mark.parametrize("size", [None, 1e3])
def test_stops_at_the_first_residual_within_the_tolerance(size):
    result = power_method(as_operator(with_spectrum(SPECTRUM), size), tolerance=1e-6)
    assert result.residuals[-1] <= 1e-6 * (size or np.hypot(5, 2)) < result.residuals[-2]


def test_a_long_vector_needs_no_matrix():
    diagonal = np.tile([1.0, 3.0], (5000, 1))
    diagonal[7] = 100, -2
    result = power_method(Operator(5000, lambda v: multiply(diagonal, v)))
    assert result.converged
    assert_allclose(result.value, [100, -2])


def test_the_shift_settles_a_tie_of_signs():
    q = with_spectrum([[4, 1], [-4, 2], [1, 0]])
    assert not power_method(q, max_iterations=300).converged
    for shift, expected in [(1.0, [4, 1]), (-1.0, [-4, 2])]:
        result = power_method(q, shift=shift)
        assert result.converged
        assert_allclose(result.value, expected)


def test_a_shift_does_not_blur_the_test_of_convergence():
    assert power_method(np.zeros((3, 3, 8)), shift=3.0).converged
    assert not power_method(hermitian(3), shift=1e30, max_iterations=5).converged


@FORMS
@pytest.mark.parametrize("sign", [1, -1])
def test_recovery_where_dominant_eigenvalues_differ_in_the_dual_part(form, sign):
    q = sign * with_spectrum([[4, -3], [4, 2], [4, 1], [4, 1], [3, 9], [-2, 5]])
    plain = power_method(form(q), max_iterations=200)
    assert not plain.converged
    assert plain.value[0] == pytest.approx(sign * 4)
    result = power_method(form(q), recover_dual=True)
    assert result.converged
    assert_allclose(result.value, [sign * 4, sign * 2])
    assert residual(q, result.value, result.vector) < 1e-9


@seeded
@given(spectra, seeds, st.sampled_from([1, -1]))
def test_a_shift_and_recovery_find_either_end_of_any_spectrum(values, seed, sign):
    result = power_method(sign * with_spectrum(values, seed), shift=3 * sign, recover_dual=True)
    assert result.converged
    assert_allclose(sign * result.value, max(values), atol=1e-7)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-10, 1e-13])
def test_recovery_of_a_simple_eigenvalue_takes_fewer_steps(tolerance):
    q = hermitian(12)
    options = {"shift": 10, "tolerance": tolerance}
    result = power_method(q, recover_dual=True, **options)
    assert result.converged
    assert result.iterations < power_method(q, **options).iterations
    assert_allclose(result.value, eigh(q)[0][0], atol=1e3 * tolerance)


def test_recovery_claims_nothing_before_the_standard_part_converges():
    assert not power_method(hermitian(6), max_iterations=3, recover_dual=True).converged


@pytest.mark.parametrize("recover_dual", [False, True])
def test_matrices_with_no_standard_part(recover_dual):
    result = power_method(with_spectrum([[0, 3], [0, 1]]), recover_dual=recover_dual)
    assert result.converged
    assert_allclose(result.value, [0, 3], atol=1e-12)
    zero = power_method(np.zeros((2, 2, 8)), recover_dual=recover_dual)
    assert zero.converged
    assert not zero.value.any()
    assert_allclose(norm(zero.next_vector), [1, 0], atol=1e-14)


def test_an_infinitesimal_start_is_projected():
    start = np.zeros((4, 8))
    start[:, 4:] = unitary(4, seed=1)[:, 0, :4]
    assert_allclose(power_method(with_spectrum(SPECTRUM), start).value, [-5, 2])


@FORMS
def test_deflation_finds_the_appreciable_pairs(form):
    appreciable = [[-5, 2], [3, 1], [3, 1], [1, -4]]
    q = with_spectrum([*appreciable, [0, 7], [0, 0]])
    result = deflate(form(q))
    assert result.converged.all()
    assert_allclose(result.values, appreciable, atol=1e-8)
    assert unitarity_error(result.vectors) < 1e-7
    for k, value in enumerate(result.values):
        assert residual(q, value, result.vectors[:, k]) < 1e-7


def test_deflation_distrusts_every_pair_after_a_failure():
    q = with_spectrum([[9, 0], [4, 1], [4, 2], [1, 0]])
    assert deflate(q, max_iterations=100).converged.tolist() == [True, False, False, False]


def test_deflation_with_a_shift_and_of_zero():
    values = [[4, 1], [0, 3], [-4, 2]]
    assert_allclose(deflate(with_spectrum(values), shift=5).values, values, atol=1e-8)
    assert deflate(np.zeros((3, 3, 8))).vectors.shape == (3, 0, 8)
