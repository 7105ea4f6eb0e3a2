"""Recover an eigenvector's dual part from its standard part (the remark in section 4.3).

The remark solves (lambda_st - Q_st) v_I = Q_I v_st - lambda_I v_st. On a repeated eigenspace with
basis W, that has a solution only if v_st is an eigenvector of W* Q_I W, so v_st is first turned
into one. Only products with Q are used. A vector here is a quaternion vector, flat: (4n,).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from inspect import signature

import numpy as np

from dq_slam.algebra import halves, join
from dq_slam.linalg._operator import Operator

_TINY = 1e-300
_Map = Callable[[np.ndarray], np.ndarray]


def recover(
    operator: Operator, value: float, vector: np.ndarray, shift: float, tolerance: float, steps: int
) -> np.ndarray:
    """The (n, 8) eigenvector, given the standard parts of a pair that dominates after `shift`."""
    accuracy = max(1e-3 * tolerance, 1e-14)
    sign = math.copysign(1.0, value + shift)
    scale = abs(value) + abs(shift)  # within a factor of two, no eigenvalue of Q_st is larger

    def products(z: np.ndarray) -> list[np.ndarray]:
        """Q_st z and Q_I z."""
        y = operator.apply(join(z.reshape(-1, 4), np.zeros((operator.size, 4))))
        return [part.ravel() for part in halves(np.asarray(y))]

    def gap(z: np.ndarray) -> np.ndarray:
        """Positive semidefinite, and zero exactly on the eigenspace."""
        return sign * (value * z - products(z)[0])

    def project(z: np.ndarray) -> np.ndarray:
        """The part of z in the eigenspace."""
        limit = accuracy * scale * float(np.linalg.norm(z))
        return z - _conjugate_gradients(gap, gap(z), limit, steps)

    first = project(vector[:, :4].ravel())
    standard = _top_vector(lambda z: sign * products(z)[1], project, first, accuracy, steps)
    image = products(standard)[1]
    limit = accuracy * float(np.linalg.norm(image))
    dual = _conjugate_gradients(gap, sign * (image - project(image)), limit, steps)
    return join(standard.reshape(-1, 4), dual.reshape(-1, 4))


def _top_vector(
    apply: _Map, project: _Map, first: np.ndarray, accuracy: float, steps: int
) -> np.ndarray:
    """The top eigenvector of a symmetric map within a subspace, by Lanczos from `first`.

    This stops as soon as the small subspace is spanned. SciPy's `eigsh` goes on to fill its basis,
    and took 5 to 9 times as many products with Q on eigenspaces of 1 to 10 dimensions.
    """
    basis = first[None] / np.linalg.norm(first)
    images = apply(basis[0])[None]
    for _ in range(min(steps, len(first) - 1)):
        fresh = project(images[-1])
        fresh -= (basis @ fresh) @ basis
        size = np.linalg.norm(fresh)
        if size <= 100 * accuracy * np.linalg.norm(images[-1]):
            break
        fresh = project(fresh / size)
        fresh -= (basis @ fresh) @ basis
        size = np.linalg.norm(fresh)
        if size < 0.5:  # it was only the projection's own error
            break
        basis, images = np.vstack([basis, fresh / size]), np.vstack([images, apply(fresh / size)])
    return np.linalg.eigh(basis @ images.T)[1][:, -1] @ basis


def _conjugate_gradients(apply: _Map, target: np.ndarray, limit: float, steps: int) -> np.ndarray:
    """The shortest x with apply(x) = target, for a positive semidefinite map."""
    from scipy.sparse.linalg import LinearOperator, cg

    relative = "rtol" if "rtol" in signature(cg).parameters else "tol"  # renamed in SciPy 1.12
    matrix = LinearOperator((len(target), len(target)), apply, dtype=float)
    return cg(matrix, target, atol=max(limit, _TINY), maxiter=steps, **{relative: 0.0})[0]
