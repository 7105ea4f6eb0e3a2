"""Sparse square matrices, as lists of entries."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.algebra import DUAL_QUATERNION, checked, conjugate, multiply
from dq_slam.linalg._checks import as_indices, check_count, check_hermitian


@dataclass(frozen=True, eq=False, init=False)
class SparseMatrix:
    """An n x n dual quaternion matrix with k entries. Those given for one place add up.

    Attributes:
        size: n.
        rows: (k,) the row of each entry. A Hermitian matrix lists both of its triangles.
        columns: (k,) the column of each entry.
        entries: (k, 8), row by row.
    """

    size: int
    rows: np.ndarray
    columns: np.ndarray
    entries: np.ndarray

    def __init__(self, size: int, rows: ArrayLike, columns: ArrayLike, entries: ArrayLike) -> None:
        check_count(size, "size")
        i, j = as_indices(rows, size, "rows"), as_indices(columns, size, "columns")
        values = checked(entries, "entries", DUAL_QUATERNION)
        if i.ndim != 1 or not i.shape == j.shape == values.shape[:-1]:
            shapes = f"{i.shape}, {j.shape} and {values.shape}"
            raise ValueError(f"rows, columns and entries must be (k,), (k,), (k, 8); got {shapes}")
        places, place = np.unique(i * size + j, return_inverse=True)
        summed = add_rows(len(places), place, values)
        vars(self).update(size=size, rows=places // size, columns=places % size, entries=summed)

    def to_dense(self) -> np.ndarray:
        """The same matrix as (n, n, 8)."""
        dense = np.zeros((self.size, self.size, 8))
        dense[self.rows, self.columns] = self.entries
        return dense


def check_sparse_hermitian(q: SparseMatrix) -> None:
    """Refuse a matrix that is not Hermitian."""
    both = np.concatenate([q.entries, -conjugate(q.entries)])
    excess = SparseMatrix(q.size, np.r_[q.rows, q.columns], np.r_[q.columns, q.rows], both)
    scale = np.abs(q.entries).max(initial=0.0)
    check_hermitian(excess.entries, scale, lambda at: (excess.rows[at[0]], excess.columns[at[0]]))


def sparse_product(
    rows: np.ndarray, columns: np.ndarray, entries: np.ndarray, v: np.ndarray
) -> np.ndarray:
    """Q v, (n, 8), for a square Q given by its entries."""
    return add_rows(len(v), rows, multiply(entries, v.take(columns, axis=0)))


def add_rows(size: int, index: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sum (k, 8) values into (size, 8), each into the row that `index` names."""
    flat = (8 * index[:, None] + np.arange(8)).ravel()
    return np.bincount(flat, values.ravel(), 8 * size).astype(float, copy=False).reshape(size, 8)
