"""Edges that share one cause: their ends are near each other, and their short cycle closes."""

from __future__ import annotations

import numpy as np

from dq_slam import kernels
from dq_slam.robust._cycles import Cycles
from dq_slam.robust._measurements import Measurements
from dq_slam.robust._noise import Noise
from dq_slam.robust._objective import EXACT, GATE, UNUSUAL, log_likelihood_ratio


def find_clusters(
    edges: Measurements, cycles: Cycles, noise: Noise, margin: float = 0.0
) -> np.ndarray:
    """(m,) each edge's cluster, as the index of its first edge, given the cycles of near pairs.

    A cycle closes if its gain is over `margin`.
    """
    variances = cycles.odometry + cycles.own / noise.weights[edges.classes[cycles.second], None]
    closed = _closes(cycles, noise.level * variances, margin) | (
        np.einsum("ij->i", cycles.squares) < EXACT**2
    )
    if noise.overstated:
        closed |= _closes(cycles, variances, margin + UNUSUAL)
    return joined(len(edges.classes), cycles.first[closed], cycles.second[closed])


def joined(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Labels for so many edges, each the first edge of those that these pairs connect."""
    component = kernels.label_components(count, first[first != second], second[first != second])[0]
    return np.searchsorted(np.maximum.accumulate(component), component)


def detached(labels: np.ndarray, alone: np.ndarray) -> np.ndarray:
    """Labels after each edge in an (m,) mask has become a cluster of its own."""
    distinct = np.where(alone, len(labels) + np.arange(len(labels)), labels)
    _, first, inverse = np.unique(distinct, return_index=True, return_inverse=True)
    return first[inverse]


def _closes(cycles: Cycles, variances: np.ndarray, cost: float) -> np.ndarray:
    used, ones = variances > 0, np.ones(variances.shape[1])
    variances, axes = variances + ~used, used @ ones
    wide = variances + cycles.if_false
    distances = (
        (cycles.squares / variances) @ ones,
        ((cycles.squares / wide) @ ones).clip(max=GATE * axes),
    )
    ratio = log_likelihood_ratio(*distances, axes, 0.5 * np.log(wide / variances) @ ones)
    return (ratio > cost) & (distances[0] < GATE * axes)
