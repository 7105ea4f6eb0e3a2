"""Every eigenpair of a Hermitian matrix, directly.

Write U = W (I + C e), where W diagonalises Q_st, and let B = W* Q_I W. The dual part of
Q U = U Lambda reads (lambda_j - lambda_i) C_ij = B_ij - lambda_I,i delta_ij. So on each repeated
eigenspace W must diagonalise B too, the diagonal of B holds the dual parts, and the rest gives C.

A quaternion matrix is held here as the left half of its complex adjoint.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.algebra import halves, join, magnitude
from dq_slam.linalg._checks import check_tolerance
from dq_slam.linalg._dense import adjoint, from_columns, rank_one, widen
from dq_slam.linalg._operator import Operator, as_dense
from dq_slam.linalg._sparse import SparseMatrix

TIE = 1e-10
_ROUNDING = 8 * np.finfo(float).eps
_MIXED = 1e-9  # LAPACK may mix eigenvectors whose eigenvalues are closer than this


def eigh(
    Q: ArrayLike | SparseMatrix | Operator, *, tolerance: float = TIE
) -> tuple[np.ndarray, np.ndarray]:
    """Decompose Hermitian matrices as Q = U diag(values) U*, with U unitary.

    Args:
        Q: (..., n, n, 8); or a SparseMatrix or an Operator, which is made dense.
        tolerance: Standard parts this close, as a fraction of the largest, count as one repeated.

    Returns:
        The eigenvalues (..., n, 2), descending in the total order, and U (..., n, n, 8), whose
        column `U[..., :, k, :]` is the eigenvector of the k-th.

    Raises:
        ValueError: Q is not Hermitian, its shape is wrong, or it holds a NaN.
    """
    check_tolerance(tolerance, "tolerance")
    q = as_dense(Q)
    values, vectors = np.empty((*q.shape[:-2], 2)), np.empty(q.shape)
    for index in np.ndindex(q.shape[:-3]):
        values[index], vectors[index] = _decompose(q[index], tolerance)
    return values, vectors


def best_rank_one(Q: ArrayLike | SparseMatrix | Operator) -> np.ndarray:
    """The matrices lambda u u*, (..., n, n, 8), nearest to Hermitian Q in the F-norm (section 4.5).

    The pair is the one whose eigenvalue is largest in absolute value. Where Q is too large to hold
    densely, `power_method` gives the same pair.
    """
    values, vectors = eigh(Q)
    size, slope = np.moveaxis(magnitude(values), -1, 0)
    dominant = size >= (1 - TIE) * size.max(axis=-1, keepdims=True)
    best = np.asarray(np.where(dominant, slope, -np.inf).argmax(axis=-1))[..., None, None]
    value = np.take_along_axis(values, best, axis=-2)[..., 0, :]
    return rank_one(value, np.take_along_axis(vectors, best[..., None], axis=-2)[..., 0, :])


def _decompose(q: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    size = len(q)
    q_st, q_du = map(adjoint, halves(q))
    standard, basis = _quaternion_eigh(q_st)
    noise = size * _ROUNDING * np.abs(standard).max()
    for run in _runs(standard, max(tolerance, size * _ROUNDING)):
        standard[run] = standard[run].mean()
        if run.stop - run.start > 1:
            space = basis[:, run]
            basis[:, run] = widen(space) @ _quaternion_eigh(_restrict(q_du, space))[1]
    standard[np.abs(standard) <= noise] = 0.0

    coupling = _restrict(q_du, basis)[:, :size]
    gaps = standard - np.tile(standard, 2)[:, None]
    mixing = np.divide(coupling, gaps, out=np.zeros_like(coupling), where=gaps != 0)
    dual = coupling.diagonal().real
    order = np.lexsort((-dual, -standard))
    vectors = join(from_columns(basis), from_columns(widen(basis) @ mixing))
    return np.stack([standard, dual], axis=-1)[order], vectors[:, order]


def _restrict(matrix: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The adjoint of W* Q W. It is exactly a Hermitian adjoint, even if it holds only rounding."""
    result = widen(widen(basis).conj().T @ (matrix @ basis))
    return 0.5 * (result + result.conj().T)


def _quaternion_eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The n eigenvalues, ascending, and eigenvectors (2n, n) of a quaternion matrix's adjoint.

    The adjoint has each eigenvalue twice, for v and for v j. One vector of each such pair is kept.
    """
    doubled, vectors = np.linalg.eigh(matrix)
    values, basis = doubled[::2].copy(), vectors[:, ::2].copy()
    for run in _runs(values, _MIXED):
        if run.stop - run.start > 1:
            basis[:, run] = _one_of_each_pair(vectors[:, 2 * run.start : 2 * run.stop])
    for _ in range(2):  # Newton-Schulz: v_i is orthogonal to v_k j only to rounding over their gap
        whole = widen(basis)
        basis = 1.5 * basis - 0.5 * whole @ (whole.conj().T @ basis)
    return values, basis


def _one_of_each_pair(vectors: np.ndarray) -> np.ndarray:
    """A quaternion basis of a space with 2k complex dimensions, by pivoted Gram-Schmidt.

    The result keeps the order of `vectors`, so that eigenvalues that are close keep theirs.
    """
    rest, kept = vectors.copy(), {}
    for _ in range(vectors.shape[1] // 2):
        sizes = np.linalg.norm(rest, axis=0)
        pivot = int(sizes.argmax())
        kept[pivot] = rest[:, pivot : pivot + 1] / sizes[pivot]
        pair = widen(kept[pivot])
        rest -= pair @ (pair.conj().T @ rest)
    return np.hstack([kept[pivot] for pivot in sorted(kept)])


def _runs(values: np.ndarray, tolerance: float) -> list[slice]:
    """Cut ascending values wherever a gap is more than `tolerance` of the largest."""
    cuts = (np.flatnonzero(np.diff(values) > tolerance * np.abs(values).max()) + 1).tolist()
    return [slice(a, b) for a, b in zip([0, *cuts], [*cuts, len(values)], strict=True)]
