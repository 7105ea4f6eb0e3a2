"""Closures that vouch for each other: a short cycle through two of them closes.

No covariance is read, and the map need only be right between the two closures' near ends.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.solver import CONJUGATE, Problem

_BAND = 32  # closures are compared with their next neighbours among those that start this near
_NEIGHBOURS = 3
_ALL_PAIRS = 40  # so few closures are all compared
# Radians, and a share of the cycle's length. About one random pair in a thousand closes so well.
_PLANAR_SLACK, _SPATIAL_SLACK = 0.1, 0.4
_LEAST_SLACK = 0.01


class Groups(NamedTuple):
    """Closures in groups that agree."""

    label: np.ndarray  # (m,)
    size: np.ndarray  # (m,) of each closure's group
    hints: np.ndarray  # the chi2, per edge, of up to three typical cycles that closed


def find_groups(closures: Problem, poses: np.ndarray) -> Groups:
    """Group a problem's edges, none of them a prior, given (n, 8) rough poses."""
    count, flip = len(closures.source), closures.source > closures.target
    older = np.minimum(closures.source, closures.target)
    newer = np.maximum(closures.source, closures.target)
    measured = np.where(flip[:, None], closures.measured * CONJUGATE, closures.measured)
    # The motion of the whole map that would carry the newer end to where the closure wants it.
    wish = kernels.multiply(kernels.multiply(poses[older], measured), poses[newer] * CONJUGATE)
    first, second = _pairs(older, newer)
    end = poses[newer[second]]
    error = kernels.multiply(wish[first] * CONJUGATE, wish[second])
    error = kernels.to_poses(kernels.multiply(end * CONJUGATE, kernels.multiply(error, end)))
    shift, turn = _length(error[:, :3]), 2 * _length(error[:, 3:6])

    place, span = kernels.to_poses(poses)[:, :3], _length(kernels.to_poses(measured)[:, :3])
    around = sum(_length(place[ends[first]] - place[ends[second]]) for ends in (older, newer))
    gap = np.maximum(turn, shift / (around + span[first] + span[second] + 1e-9))
    slack = _PLANAR_SLACK if closures.planar else _SPATIAL_SLACK
    if (gap < slack).any():
        slack = np.clip(5 * np.median(gap[gap < slack]), _LEAST_SLACK, slack)
    closed = np.flatnonzero(gap < slack)
    first, second = first[closed], second[closed]
    label = kernels.label_components(count, first, second)[0]

    translation, rotation = closures.precisions[:, second]
    edges = 2 + np.abs(older[first] - older[second]) + np.abs(newer[first] - newer[second])
    hints = (translation * shift[closed] ** 2 + rotation * turn[closed] ** 2) / edges
    shortest = np.argsort(edges, kind="stable")[: count // 2]
    hints = np.percentile(hints[shortest], [25, 50, 75]) if len(shortest) > 3 else hints[shortest]
    return Groups(label, np.bincount(label)[label], hints)


def _pairs(older: np.ndarray, newer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(older) <= _ALL_PAIRS:
        first, second = np.triu_indices(len(older), 1)
        return first, second
    orders = np.lexsort((newer, older // _BAND)), np.lexsort((older, newer // _BAND))
    pairs = [(order[:-k], order[k:]) for order in orders for k in range(1, _NEIGHBOURS + 1)]
    first, second = np.concatenate(pairs, axis=1)
    return first, second


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
