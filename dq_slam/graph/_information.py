"""Covariances and information matrices: 6x6, ordered x y z roll pitch yaw, in radians."""

from __future__ import annotations

import numpy as np

from dq_slam.graph import _limits

PLANAR_AXES = np.array([0, 1, 5])
DEFAULT_VARIANCES = np.array([0.1, 0.1, 0.1, 0.05, 0.05, 0.05]) ** 2

_AXES = np.arange(6)
_IN_PLANE = np.isin(_AXES, PLANAR_AXES)
_CHUNK = 1024  # matrices that stay in the cache together
_SINGULAR = 1e-14  # a correlation matrix with an eigenvalue below this has no usable inverse
_REPAIRED_FLOOR = 1e-2  # a repair claims at most 10x the precision that the variances state


def from_covariances(
    covariances: np.ndarray, planar: bool = False, default: np.ndarray = DEFAULT_VARIANCES
) -> tuple[np.ndarray, np.ndarray]:
    """Invert (m, 6, 6) covariances. Return the information and an (m,) mask of repairs.

    An all-zero matrix means the `default` variances, and an infinite variance frees its axis.
    A repair gives an axis without a positive variance the default one, and weakens correlations
    that are impossible. The work is done on correlations, so units and scale do not matter.
    """
    variances = covariances[:, _AXES, _AXES]
    free = np.isinf(variances) | (planar & ~_IN_PLANE)
    unset = (variances < 1 / _limits.MAX_INFORMATION) & ~free
    repaired = unset.any(axis=1) & covariances.any(axis=(1, 2))
    stated = ~(free | unset)
    precision = np.where(stated, variances, default) ** -0.5 * ~free
    scale = precision[:, :, None] * precision[:, None, :]
    coupled = stated[:, :, None] & stated[:, None, :]
    with np.errstate(over="ignore"):
        correlation = np.clip(np.where(coupled, covariances, 0.0) * scale, -2.0, 2.0)
    correlation = (correlation + correlation.transpose(0, 2, 1)) / 2
    correlation[:, _AXES, _AXES] = 1.0
    try:
        np.linalg.cholesky(correlation - _SINGULAR * np.eye(6))
    except np.linalg.LinAlgError:
        values, basis = np.linalg.eigh(correlation)
        bad = values[:, 0] < 2 * _SINGULAR
        correlation[bad] = _recompose(np.maximum(np.abs(values[bad]), _REPAIRED_FLOOR), basis[bad])
        repaired |= bad
    information = np.linalg.inv(correlation) * scale
    return (information + information.transpose(0, 2, 1)) / 2, repaired


def from_information(matrices: np.ndarray, planar: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Return (m, 6, 6) matrices with negative eigenvalues set to zero, and a mask of repairs."""
    information = (matrices + matrices.transpose(0, 2, 1)) / 2
    if planar:
        information *= np.outer(_IN_PLANE, _IN_PLANE)
    return information, repair_information(information, planar)


def repair_information(information: np.ndarray, planar: bool) -> np.ndarray:
    """Set the negative eigenvalues of symmetric matrices to zero, in place. Return the mask."""
    repaired = np.zeros(len(information), dtype=bool)
    doubtful = np.flatnonzero(~_is_definite(information, PLANAR_AXES if planar else _AXES))
    if len(doubtful):
        values, basis = np.linalg.eigh(information[doubtful])
        bad = values[:, 0] < -1e-9 * np.abs(values[:, -1])
        information[doubtful[bad]] = _recompose(values[bad].clip(0), basis[bad])
        repaired[doubtful[bad]] = True
    return repaired


def _is_definite(matrices: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Whether elimination over `axes` meets positive pivots only, for each of (m, 6, 6)."""
    definite = np.ones(len(matrices), dtype=bool)
    for start in range(0, len(matrices), _CHUNK):
        part = slice(start, start + _CHUNK)
        rest = matrices[part].transpose(1, 2, 0)[axes[:, None], axes].copy()
        with np.errstate(all="ignore"):
            for _ in axes:
                definite[part] &= rest[0, 0] > 0
                rest = rest[1:, 1:] - rest[1:, :1] * (rest[:1, 1:] / rest[0, 0])
    return definite


def _recompose(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return (basis * values[:, None, :]) @ basis.transpose(0, 2, 1)
