"""The projections onto unit dual quaternions and onto vectors of unit norm (section 3)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.algebra._arrays import DUAL_QUATERNION, QUATERNION, checked, dot, halves, join, length


def project_unit(q: ArrayLike) -> np.ndarray:
    """The nearest unit dual quaternion to each of q (..., 8), or unit quaternion to q (..., 4).

    Where the standard part is zero, the dual part takes its place and the result has no dual part.

    Raises:
        ValueError: An entry is zero, so every unit is equally near.
    """
    q = checked(q, "q", QUATERNION, DUAL_QUATERNION)
    if q.shape[-1] == QUATERNION:
        return _normalise(q, np.zeros_like(q))[0]
    return join(*_normalise(*halves(q)))


def project_unit_norm(x: ArrayLike) -> np.ndarray:
    """The nearest vector of unit 2-norm to each dual quaternion vector x (..., n, 8).

    Where the standard part is zero, the dual part takes its place and the result has no dual part.

    Raises:
        ValueError: A vector is zero.
    """
    x = checked(x, "x", DUAL_QUATERNION, axes=2)
    flat = (*x.shape[:-2], 4 * x.shape[-2])
    parts = _normalise(*(part.reshape(flat) for part in halves(x)))
    return join(*(part.reshape(*x.shape[:-1], 4) for part in parts))


def _normalise(standard: np.ndarray, dual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = length(standard)
    if not size.all():  # case (ii) of both theorems
        standard, dual = np.where(size > 0, standard, dual), np.where(size > 0, dual, 0.0)
        size = length(standard)
        if not size.all():
            raise ValueError("the projection of zero is undefined")
    unit, dual = standard / size, dual / size
    return unit, dual - unit * dot(unit, dual)
