"""Covariances and information matrices: 6x6, ordered x y z roll pitch yaw, in radians."""

from __future__ import annotations

import numpy as np

from dq_slam import kernels
from dq_slam.graph import _limits

PLANAR_AXES = np.array([0, 1, 5])
DEFAULT_VARIANCES = np.array([0.1, 0.1, 0.1, 0.05, 0.05, 0.05]) ** 2

_AXES = np.arange(6)
_IN_PLANE = np.isin(_AXES, PLANAR_AXES)
_PLANE = np.outer(_IN_PLANE, _IN_PLANE).astype(float)
_CHUNK = 1024  # matrices that are worked on together, so that temporaries stay in the cache
_SINGULAR = 1e-14 * np.eye(6)  # a correlation matrix that is not above this has no usable inverse
_REPAIRED_FLOOR = 1e-2  # a repair claims at most 10x the precision that the variances state


def from_covariances(
    covariances: np.ndarray, planar: bool = False, default: np.ndarray = DEFAULT_VARIANCES
) -> tuple[np.ndarray, np.ndarray]:
    """Invert (m, 6, 6) covariances. Return the information and an (m,) mask of repairs.

    An all-zero matrix means the `default` variances, and an infinite variance frees its axis.
    A repair gives an axis without a positive variance the default one, and weakens correlations
    that are impossible. The work is done on correlations, so units and scale do not matter.
    """
    information, repaired = np.empty(covariances.shape), np.empty(len(covariances), dtype=bool)
    for start in range(0, len(covariances), _CHUNK):
        part = slice(start, start + _CHUNK)
        information[part], repaired[part] = _invert(covariances[part], planar, default)
    return information, repaired


def _invert(
    covariances: np.ndarray, planar: bool, default: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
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
    bad = ~kernels.are_definite(correlation - _SINGULAR, False)
    if bad.any():
        values, basis = np.linalg.eigh(correlation[bad])
        correlation[bad] = _recompose(np.maximum(np.abs(values), _REPAIRED_FLOOR), basis)
        repaired |= bad
    information = np.linalg.inv(correlation) * scale
    return (information + information.transpose(0, 2, 1)) / 2, repaired


def from_information(matrices: np.ndarray, planar: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Return (m, 6, 6) matrices with negative eigenvalues set to zero, and a mask of repairs."""
    information = np.add(matrices, matrices.transpose(0, 2, 1), order="C")
    information *= _PLANE / 2 if planar else 0.5
    return information, repair_information(information, planar)


def repair_information(information: np.ndarray, planar: bool) -> np.ndarray:
    """Set the negative eigenvalues of symmetric matrices to zero, in place. Return the mask."""
    repaired = ~kernels.are_definite(information, planar)
    doubtful = repaired.nonzero()[0]
    for start in range(0, len(doubtful), _CHUNK):
        part = doubtful[start : start + _CHUNK]
        values, basis = np.linalg.eigh(information[part])
        repaired[part] = bad = values[:, 0] < -1e-9 * np.abs(values[:, -1])
        information[part[bad]] = _recompose(values[bad].clip(0), basis[bad])
    return repaired


def _recompose(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return (basis * values[:, None, :]) @ basis.transpose(0, 2, 1)


def axes_of(planar: bool) -> np.ndarray:
    """Those of x y z roll pitch yaw that a graph has."""
    return PLANAR_AXES if planar else np.arange(6)
