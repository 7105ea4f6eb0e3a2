"""The covariance of a robot's newest keyframe, at a cost that does not grow with the map."""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np

from dq_slam.algebra import rotation_matrix
from dq_slam.estimator import IncrementalSolver
from dq_slam.graph import MAP
from dq_slam.solver import Solution, covariance_in_source

_NEIGHBOURHOOD = 1000  # edges. With GNSS, older ones say little more of the newest pose
_REST = 100  # the whole graph is factored again after this many times as long as that took


class _Known(NamedTuple):
    origin: int
    row: int
    pose: np.ndarray
    covariance: np.ndarray
    due: float  # by `time.monotonic`


class NewestCovariance:
    """One robot's. It is exact on a small map, after a whole solve, and now and then.

    In between it is the smaller of two that both leave edges out, and so err on the large side:
    that of the neighbourhood alone, and the last one carried on through the neighbourhood.
    """

    def __init__(self) -> None:
        self._last: _Known | None = None

    def of(
        self, solver: IncrementalSolver, solution: Solution, origin: int, row: int, pose: np.ndarray
    ) -> np.ndarray:
        """The (6, 6) covariance of a key that has this pose in an origin, in the origin's axes."""
        last, start, found = self._last, time.monotonic(), None
        if last and last.origin == origin and start < last.due:
            found = _nearby(solver, last, row, pose)
        if last and found is not None:
            due = last.due
        else:
            found = covariance_in_source(solution, origin, row)
            due = start + _REST * (time.monotonic() - start)
        self._last = _Known(origin, row, pose, found, due)
        return found


def shifted(covariance: np.ndarray, lever: np.ndarray) -> np.ndarray:
    """The covariance of a point that is fixed to a pose, and (3,) from it in the same axes."""
    if not lever.any() or not np.isfinite(covariance).all():
        return covariance
    carry = np.eye(6)
    carry[:3, 3:] = np.cross(np.eye(3), lever).T
    return carry @ covariance @ carry.T


def _nearby(
    solver: IncrementalSolver, last: _Known, row: int, pose: np.ndarray
) -> np.ndarray | None:
    if not (found := solver.around(row, _NEIGHBOURHOOD)) or last.row not in found[1]:
        return None
    near, rows = found
    step = covariance_in_source(near, int((rows == last.row).argmax()), 0)
    if not np.isfinite(step).all():
        return None
    axes = np.kron(np.eye(2), rotation_matrix(last.pose))
    options = [shifted(last.covariance, pose[:3] - last.pose[:3]) + axes @ step @ axes.T]
    if last.origin == MAP and (near.graph.source == MAP).any():
        options.append(covariance_in_source(near, MAP, 0))
    return min(options, key=lambda each: each.diagonal()[:3].sum())
