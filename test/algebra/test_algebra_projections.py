"""The projections give units, and no other unit is nearer in the total order."""

import numpy as np
from algebra_cases import ONE, appreciable, close, dual_quaternions, numbers, seeded
from hypothesis import assume, given, strategies as st

from dq_slam.algebra import (
    conjugate,
    divide,
    magnitude,
    multiply,
    norm,
    project_unit,
    project_unit_norm,
)


def rivals(best):
    """Unit-norm vectors, made without the projections: far, near, and of the same standard part."""
    steps = np.random.default_rng(0).normal(size=(3, 40, *best.shape))
    steps[1] *= 1e-2
    steps[2, ..., :4] = 0
    vectors = (best + steps).reshape(-1, *best.shape)
    return divide(vectors, norm(vectors)[:, None])


def assert_nearest(best, x):
    close(norm(best), [1, 0])
    ours, theirs = (multiply(norm(v - x), norm(v - x)) for v in (best, rivals(best)))
    standard, dual = (theirs - ours).T
    assert (standard > -1e-11).all()
    assert (dual[standard < 1e-11] > -1e-9).all()


@seeded
@given(dual_quaternions, st.booleans())
def test_no_unit_dual_quaternion_is_nearer(q, infinitesimal):
    q[:4] *= not infinitesimal
    assume(q.any())
    unit = project_unit(q)
    close(multiply(unit, conjugate(unit)), ONE)
    close(project_unit(unit), unit)
    assert_nearest(unit[None], q[None])


@seeded
@given(numbers(3, 8), st.booleans())
def test_no_vector_of_unit_norm_is_nearer(x, infinitesimal):
    x[:, :4] *= not infinitesimal
    assume(x.any())
    assert_nearest(project_unit_norm(x), x)


@seeded
@given(appreciable, numbers(2, 8))
def test_the_projections_are_normalisations(q, rest):
    x = np.vstack([q, rest])
    close(project_unit(q), divide(q, magnitude(q)))
    close(project_unit(q[:4]), q[:4] / magnitude(q[:4]))
    close(project_unit_norm(x), divide(x, norm(x)))


@seeded
@given(appreciable, numbers(4))
def test_the_dual_part_is_the_nearest_that_is_allowed(q, other):
    unit, wanted = project_unit(q), q[4:] / magnitude(q[:4])
    allowed = other - unit[:4] * (unit[:4] @ other)
    assert magnitude(unit[4:] - wanted) <= magnitude(allowed - wanted) + 1e-10


def test_both_cases_in_one_call():
    q = [[2, 0, 0, 0, 6, 4, 0, 0], [0, 0, 0, 0, 0, 3, 4, 0]]
    close(project_unit(q), [[1, 0, 0, 0, 0, 2, 0, 0], [0, 0.6, 0.8, 0, 0, 0, 0, 0]])
