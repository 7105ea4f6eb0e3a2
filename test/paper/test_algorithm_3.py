"""The matrix-free Algorithm 3 against a dense one, iterate for iterate."""

import tracemalloc
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dq_slam.algebra import conjugate, multiply, norm, project_unit
from dq_slam.linalg import best_rank_one, conjugate_transpose
from dq_slam.solver._paper import complete


def outer(a, b):
    return multiply(a[:, None], conjugate(b))


def dense_iterates(size, source, target, measured, start):
    """Yield X1 and X2 as the paper prints them, but for the conjugates that it leaves out."""
    q, count = np.zeros((size, size, 8)), np.zeros((size, size, 1))
    np.add.at(q, (source, target), measured)
    np.add.at(count, (source, target), 1)
    x2, rho = outer(start, start), 0.01
    while True:
        c = 1 / (count + count.swapaxes(0, 1) + 2 * rho)
        x1 = project_unit(c * (q + conjugate_transpose(q) + rho * (x2 + conjugate_transpose(x2))))
        x1[np.diag_indices(size)] = np.eye(8)[0]
        x2 = best_rank_one(x1)
        rho *= 1.1
        yield x1, x2


def problem(size, edges, noise, start_error=0.3):
    random = np.random.default_rng(size)
    source, target = np.array(edges, int).reshape(-1, 2).T
    x = project_unit(random.normal(size=(size, 8)))
    exact = multiply(x[source], conjugate(x[target]))
    measured = project_unit(exact + noise * random.normal(size=exact.shape))
    start = project_unit(x + start_error * random.normal(size=x.shape))
    return x, (size, source, target, measured, start)


def ring(size):
    return [(i, (i + 1) % size) for i in range(size)]


def opposed():
    """Every sign is wrong, so the dominant eigenvalue is negative."""
    edges = [(i, j) for i in range(7) for j in range(i) if (i, j) != (6, 0)]
    size, source, target, measured, start = problem(7, edges, 0.01)[1]
    return size, source, target, -measured, start


@pytest.mark.parametrize(
    "given",
    [
        problem(5, ring(5), 0.05)[1],
        problem(9, [*ring(9), (1, 0), (0, 1), (0, 1), (7, 2), (2, 7), (3, 8)], 0.1)[1],
        problem(6, [(0, 1), (2, 1), (1, 3), (3, 4), (5, 3)], 0.0)[1],
        opposed(),
    ],
    ids=["circle", "repeated pairs", "tree", "negative eigenvalue"],
)
def test_each_iterate_is_the_dense_one(given):
    for k, (x1, x2) in enumerate(islice(dense_iterates(*given), 8), start=1):
        result = complete(*given, max_iterations=k)
        u = result.eigenvector
        assert (result.iterations, result.converged) == (k, False)
        assert_allclose(outer(multiply(u, result.value), u), x2, atol=1e-8)
        assert_allclose(result.gap, norm(x1 - x2, "FR"), atol=1e-8)


def test_it_stops_where_the_dense_one_does():
    given = problem(5, [*ring(5), (1, 0), (0, 2)], 0.05)[1]
    steps = []
    result = complete(*given, progress=steps.append)
    pairs = enumerate(dense_iterates(*given), start=1)
    count, x2 = next((k, x2) for k, (x1, x2) in pairs if norm(x1 - x2, "FR") <= 1e-5)
    assert result.converged
    assert result.iterations == count > 100
    assert steps == list(range(1, count + 1))
    assert_allclose(outer(result.vector, result.vector), project_unit(x2), atol=1e-7)


def test_it_recovers_a_noise_free_circle():
    x, given = problem(5, ring(5), 0.0)
    result = complete(*given)
    assert result.converged
    assert_allclose(outer(result.vector, result.vector), outer(x, x), atol=1e-4)


def test_one_pose_alone():
    result = complete(*problem(1, [], 0.0)[1])
    assert (result.converged, result.iterations, result.vector.shape) == (True, 1, (1, 8))


def test_a_large_graph_holds_nothing_dense_and_keeps_its_gap_exact():
    size = 5000
    given = problem(size, ring(size), 0.0, start_error=0.0)[1]
    tracemalloc.start()
    result = complete(*given, max_iterations=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size * size  # not one byte for each entry
    assert result.gap < 1e-8
