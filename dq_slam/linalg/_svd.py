"""The singular value decomposition.

[[0, A], [A*, 0]] is Hermitian, with eigenvalues +-sigma and eigenvectors (v, +-u) / sqrt 2. Unlike
A* A and A A*, it pairs each v with its u, and it keeps infinitesimal singular values, whose
squares are zero.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.linalg._checks import as_matrix, check_tolerance
from dq_slam.linalg._dense import conjugate_transpose, identity, matmul
from dq_slam.linalg._eigh import TIE, eigh


def svd(A: ArrayLike, *, tolerance: float = TIE) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Decompose matrices as A = V Sigma U*, with V and U unitary and Sigma diagonal.

    Args:
        A: (..., m, n, 8).
        tolerance: As in `eigh`. Singular values this close to zero are zero.

    Returns:
        V (..., m, m, 8); the singular values (..., min(m, n), 2), descending and not negative in
        the total order; and U (..., n, n, 8), not its conjugate transpose.
    """
    check_tolerance(tolerance, "tolerance")
    a = as_matrix(A, "A")
    *lead, m, n, _ = a.shape
    left, right = np.empty((*lead, m, m, 8)), np.empty((*lead, n, n, 8))
    values = np.zeros((*lead, min(m, n), 2))
    for index in np.ndindex(*lead):
        both = np.zeros((m + n, m + n, 8))
        both[:m, m:], both[m:, :m] = a[index], conjugate_transpose(a[index])
        sigma, vectors = eigh(both, tolerance=tolerance)
        standard, dual = sigma[: min(m, n)].T
        floor = max(tolerance, 1e-14) * np.linalg.norm(a[index][..., 4:])
        rank = np.count_nonzero((standard > 0) | ((standard == 0) & (dual > floor)))
        values[index][:rank] = sigma[:rank]
        left[index] = _complete(np.sqrt(2) * vectors[:m, :rank])
        right[index] = _complete(np.sqrt(2) * vectors[m:, :rank])
    return left, values, right


def _complete(columns: np.ndarray) -> np.ndarray:
    """Extend nearly orthonormal columns (n, k, 8) to a unitary matrix."""
    size, count = columns.shape[:2]
    if count == 0:
        return identity(size)
    for _ in range(2):  # Newton-Schulz: a small sigma's vector is mixed with that of -sigma
        gram = matmul(conjugate_transpose(columns), columns)
        columns = 1.5 * columns - 0.5 * matmul(columns, gram)
    if count == size:
        return columns
    projector = matmul(columns, conjugate_transpose(columns))
    others = eigh(0.5 * (projector + conjugate_transpose(projector)), tolerance=0.1)[1][:, count:]
    return np.concatenate([columns, others], axis=1)
