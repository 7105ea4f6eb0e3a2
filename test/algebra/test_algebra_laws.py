"""The laws of dual numbers, quaternions and dual quaternions, and their norms."""

import numpy as np
import pytest
from algebra_cases import ONE, appreciable, close, dual_quaternions, duals, numbers, seeded
from hypothesis import assume, given, strategies as st

from dq_slam.algebra import (
    compare,
    conjugate,
    divide,
    magnitude,
    magnitude_star,
    multiply,
    norm,
    sqrt,
)

any_kind = st.sampled_from([2, 4, 8])


def by_definition(p, q):
    vector = p[0] * q[1:] + q[0] * p[1:] + np.cross(p[1:], q[1:])
    return np.r_[p[0] * q[0] - p[1:] @ q[1:], vector]


def embed(a):
    return {2: np.kron(a, [1, 0, 0, 0]), 4: np.r_[a, 0, 0, 0, 0], 8: a}[len(a)]


@seeded
@given(any_kind.flatmap(numbers), any_kind.flatmap(numbers))
def test_products_of_any_two_kinds_follow_the_definition(a, b):
    p, q = embed(a), embed(b)
    dual = by_definition(p[:4], q[4:]) + by_definition(p[4:], q[:4])
    product = multiply(a, b)
    assert len(product) == (len(a) if len(a) == len(b) else 8)
    close(embed(product), np.r_[by_definition(p[:4], q[:4]), dual])


@seeded
@given(any_kind.flatmap(lambda kind: numbers(3, kind)))
def test_products_associate_and_distribute(triple):
    a, b, c = triple
    close(multiply(multiply(a, b), c), multiply(a, multiply(b, c)))
    close(multiply(a, b + c), multiply(a, b) + multiply(a, c))


@seeded
@given(dual_quaternions, dual_quaternions)
def test_conjugation_reverses_products_and_magnitudes_multiply(p, q):
    close(conjugate(multiply(p, q)), multiply(conjugate(q), conjugate(p)))
    close(magnitude(multiply(p, q)), multiply(magnitude(p), magnitude(q)))
    close(magnitude(multiply(p[:4], q[:4])), magnitude(p[:4]) * magnitude(q[:4]))
    close(multiply(q, conjugate(q)), embed(multiply(magnitude(q), magnitude(q))))


@seeded
@given(any_kind.flatmap(numbers), any_kind.flatmap(numbers))
def test_division_undoes_multiplication(a, b):
    assume(embed(b)[:4].any())
    close(embed(divide(multiply(a, b), b)), embed(a), 1e-9)
    close(embed(multiply(divide(a, b), b)), embed(a), 1e-9)


def test_both_cases_of_division_in_one_call():
    close(divide([[6, 1], [0, 6], [0, 0]], [[2, 3], [0, -2], [0, 5]]), [[3, -4], [-3, 0], [0, 0]])
    close(divide([0, 0, 0, 0, 2, 4, 6, 8], [0, 2]), [1, 2, 3, 4, 0, 0, 0, 0])
    close(divide([0, 0, 0, 0, 2, 4, 6, 8], [0, 0, 0, 0, 2, 4, 6, 8]), ONE)


def test_absolute_values_and_magnitudes():
    close(magnitude([[-2, 3], [2, 3], [0, -3], [0, 0]]), [[2, -3], [2, 3], [0, 3], [0, 0]])
    both = [[0, 3, 4, 0, 12, 5, 0, 0], [0, 0, 0, 0, 12, 5, 0, 0]]
    close(magnitude(both), [[5, 3], [0, 13]])
    close(magnitude_star(both), [[5, 16.9], [0, 13]])


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_magnitudes_neither_overflow_nor_underflow(scale):
    close(magnitude(scale * np.array([0, 3, 4, 0, 12, 5, 0, 0])) / scale, [5, 3])


@seeded
@given(duals)
def test_the_root_of_a_square_is_the_absolute_value(a):
    assume(a[0] != 0 or a[1] == 0)
    close(sqrt(multiply(a, a)), magnitude(a))


@seeded
@given(duals, duals, st.booleans())
def test_the_order_is_lexicographic(a, b, tie):
    b = np.array([a[0] if tie else b[0], b[1]])
    assert compare(a, b) == int(tuple(a) > tuple(b)) - int(tuple(a) < tuple(b)) == -compare(b, a)
    assert compare(magnitude(a), a) >= 0


@seeded
@given(numbers(2, 3, 8), appreciable)
def test_norms_follow_their_definitions(matrix, entry):
    matrix[0, 0] = entry
    vector = matrix.reshape(-1, 8)
    sizes = magnitude(vector)
    close(norm(vector), sqrt(multiply(sizes, sizes).sum(axis=0)))
    close(norm(matrix, "F"), norm(vector))
    standard, dual = np.linalg.norm(vector[:, :4]), np.linalg.norm(vector[:, 4:])
    close(norm(matrix, "F*"), [standard, dual**2 / (2 * standard)])
    close([norm(vector, "2R"), norm(matrix, "FR")], np.hypot(standard, dual))
    matrix[..., :4] = 0
    close([norm(vector), norm(matrix, "F"), norm(matrix, "F*")], [[0, dual]] * 3)
