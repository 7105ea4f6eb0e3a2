"""Bad input raises a ValueError that names the cause."""

import numpy as np
import pytest
from linalg_cases import hermitian

from dq_slam.linalg import (
    Operator,
    SparseMatrix,
    best_rank_one,
    deflate,
    eigh,
    laplacian,
    matmul,
    power_method,
    svd,
)

Q = hermitian(3)
UNITS = np.tile(np.eye(8)[0], (3, 1))


def changed(index, value):
    q = Q.copy()
    q[index] = value
    return q


@pytest.mark.parametrize("function", [power_method, deflate, eigh, best_rank_one])
@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (changed((0, 2, 1), 9), r"not Hermitian: entry \(0, 2\)"),
        (changed((1, 1, 7), 1e-6), r"not Hermitian: entry \(1, 1\)"),
        (SparseMatrix(3, [1], [2], UNITS[:1]), r"not Hermitian: entry \(1, 2\)"),
        (changed((0, 0, 0), np.nan), "NaN"),
        (changed((0, 0, 4), np.inf), "infinity"),
        (Operator(3, lambda v: v * np.nan), "NaN"),
        (Operator(3, lambda v: v[:2]), "shape"),
        (Q[:2], "square"),
        (Q[..., :4], "dual quaternions"),
        (Q[0], "3 axes"),
        (Q[:0, :0], "empty"),
    ],
)
def test_bad_matrices(function, matrix, cause):
    with pytest.raises(ValueError, match=cause):
        function(matrix)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: power_method([Q, Q]), "one matrix"),
        (lambda: power_method(Q, UNITS[:2]), r"start must have shape \(3, 8\)"),
        (lambda: power_method(Q, 0 * UNITS), "start is zero"),
        (lambda: power_method(Q, 1j * UNITS), "real numbers"),
        (lambda: power_method(Q, changed((0, 0, 7), np.nan)[0]), "start holds NaN"),
        (lambda: power_method(Q, max_iterations=0), "max_iterations"),
        (lambda: power_method(Q, tolerance=np.nan), "tolerance"),
        (lambda: power_method(Q, shift=np.inf), "shift"),
        (lambda: power_method(1e-200 * Q), "too small"),
        (lambda: power_method(Q, tolerance=None), "tolerance"),
        (lambda: deflate(Q, cutoff=-1), "cutoff"),
        (lambda: eigh(Q, tolerance=-1), "tolerance"),
        (lambda: svd(changed((0, 1, 0), np.nan)), "NaN"),
        (lambda: matmul(Q, Q[:2]), "cannot multiply"),
        (lambda: Operator(0, abs), "size"),
        (lambda: Operator(3, Q), "apply"),
        (lambda: Operator(3, abs, -1), "norm"),
        (lambda: SparseMatrix(3, [3], [0], UNITS[:1]), "rows must hold indices from 0 to 2"),
        (lambda: SparseMatrix(3, [0], [0.5], UNITS[:1]), "columns must hold integers"),
        (lambda: SparseMatrix(3, [0], [0], UNITS), r"\(k, 8\)"),
        (lambda: laplacian(UNITS, [(0, -1)]), "got -1"),
        (lambda: laplacian(UNITS, [(1, 1)]), "body 1 to itself"),
        (lambda: laplacian(UNITS, [(0, 1, 2)]), r"\(m, 2\)"),
        (lambda: laplacian(UNITS[0], []), r"\(n, 8\)"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
