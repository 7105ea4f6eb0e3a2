"""Algorithm 2: all appreciable eigenpairs, by the power method and deflation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.algebra import norm
from dq_slam.linalg._checks import check_count, check_shift, check_tolerance
from dq_slam.linalg._dense import identity, rank_one
from dq_slam.linalg._operator import Operator, as_single, dense_operator
from dq_slam.linalg._power import PowerResult, power_method
from dq_slam.linalg._sparse import SparseMatrix


@dataclass(frozen=True, eq=False)
class DeflationResult:
    """The k eigenpairs that `deflate` found, in the order that it found them.

    Attributes:
        values: (k, 2) the eigenvalues.
        vectors: (n, k, 8) the eigenvectors, as columns.
        converged: (k,) whether the power method converged for this pair and for all before it,
            whose errors it inherits.
        iterations: (k,) the power steps that each took.
    """

    values: np.ndarray
    vectors: np.ndarray
    converged: np.ndarray
    iterations: np.ndarray


def deflate(
    Q: ArrayLike | SparseMatrix | Operator,
    *,
    max_iterations: int = 1000,
    tolerance: float = 1e-10,
    cutoff: float = 1e-6,
    shift: float = 0.0,
    seed: int = 0,
) -> DeflationResult:
    """Take the dominant eigenpair off a Hermitian matrix until no standard part is left.

    Eigenvalues that share a standard part must be equal. `eigh` has no such limit, and is faster.

    Args:
        Q: (n, n, 8), a SparseMatrix or an Operator. It is made dense.
        max_iterations: For each run of `power_method`.
        tolerance: For each run of `power_method`.
        cutoff: Stop when the F-norm of the standard part has fallen to this fraction.
        shift: Deflate Q + shift I, and take the shift off the results.
        seed: Seeds the starting vectors.
    """
    check_count(max_iterations, "max_iterations")
    check_tolerance(tolerance, "tolerance")
    check_tolerance(cutoff, "cutoff")
    check_shift(shift)
    rest = as_single(Q)
    size = len(rest)
    rest = rest + shift * identity(size)
    limit = cutoff * norm(rest, "F")[0]
    random = np.random.default_rng(seed)
    pairs: list[PowerResult] = []
    while len(pairs) < size and norm(rest, "F")[0] > limit:
        operator, start = dense_operator(rest), random.standard_normal((size, 8))
        pair = power_method(operator, start, max_iterations=max_iterations, tolerance=tolerance)
        pairs.append(pair)
        rest = rest - rank_one(pair.value, pair.vector)
    return DeflationResult(
        np.reshape([pair.value for pair in pairs], (-1, 2)) - [shift, 0.0],
        np.reshape([pair.vector for pair in pairs], (-1, size, 8)).swapaxes(0, 1),
        np.logical_and.accumulate(np.array([pair.converged for pair in pairs], bool)),
        np.array([pair.iterations for pair in pairs], int),
    )
