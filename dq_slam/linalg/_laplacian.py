"""The Laplacian of a formation of rigid bodies (section 5.1)."""

from __future__ import annotations

from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.algebra import as_motion, conjugate, multiply
from dq_slam.linalg._checks import as_indices
from dq_slam.linalg._sparse import SparseMatrix


@overload
def laplacian(q: ArrayLike, edges: ArrayLike, *, sparse: Literal[False] = False) -> np.ndarray: ...
@overload
def laplacian(q: ArrayLike, edges: ArrayLike, *, sparse: Literal[True]) -> SparseMatrix: ...
def laplacian(q: ArrayLike, edges: ArrayLike, *, sparse: bool = False) -> np.ndarray | SparseMatrix:
    """L = D - A, where D holds the degrees and A_ij = q_i* q_j for each edge.

    Args:
        q: (..., n, 8) each body's pose as a dual quaternion, which is made unit.
        edges: (m, 2) pairs of indices. Their direction is ignored, and a repeated pair counts once.
        sparse: Return a SparseMatrix, for q (n, 8), rather than (..., n, n, 8).
    """
    q = as_motion(q, "q")
    if q.ndim < 2 or q.shape[-2] == 0 or (sparse and q.ndim > 2):
        raise ValueError(f"q must have shape (n, 8) with n at least 1, got {q.shape}")
    size = q.shape[-2]
    pairs = as_indices(edges, size, "edges")
    if pairs.size and pairs.shape[1:] != (2,):
        raise ValueError(f"edges must have shape (m, 2), got {pairs.shape}")
    i, j = pairs.reshape(-1, 2).T
    if (i == j).any():
        raise ValueError(f"an edge joins body {i[i == j][0]} to itself")
    i, j = np.divmod(np.unique(np.r_[i * size + j, j * size + i]), size)
    degrees = np.zeros(q.shape)
    degrees[..., 0] = np.bincount(i, minlength=size)
    entries = np.concatenate([degrees, -multiply(conjugate(q[..., i, :]), q[..., j, :])], axis=-2)
    rows, columns = np.r_[:size, i], np.r_[:size, j]
    if sparse:
        return SparseMatrix(size, rows, columns, entries)
    dense = np.zeros((*q.shape[:-1], size, 8))
    dense[..., rows, columns, :] = entries
    return dense
