"""What the correlation of a receiver's errors adds to the covariance of a pose.

The map weighs each fix as if it erred on its own. Its error is then a known linear function of the
fixes' errors, whose covariance follows from a first-order Gauss-Markov model of each receiver.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.graph import Graph, axes_of, details, vertex_keys
from dq_slam.solver._problem import Problem


class CorrelatedFixes(NamedTuple):
    """K fixes, in the order of their receivers and then of time."""

    problem: Problem
    # (K, k, k) from a residual to its correlated part, whitened, in the map's axes.
    roots: np.ndarray
    decay: np.ndarray  # (K - 1,) the correlation of each fix with the next

    @classmethod
    def of(cls, graph: Graph, problem: Problem, ids: np.ndarray) -> CorrelatedFixes | None:
        """Those among a problem's edges, which have these ids. None if there are not two."""
        correlations = details(graph).correlations
        if correlations is None or np.count_nonzero(correlations[ids, 1]) < 2:
            return None
        rows, names = np.flatnonzero(correlations[ids, 1]), vertex_keys(graph)
        # A robot's keys differ only in their numbers, or in their stamps.
        robots = [re.sub(r"@?[0-9.]*$", "", names[pose]) for pose in problem.target[rows].tolist()]
        receiver = np.unique(robots, return_inverse=True)[1]
        order = np.lexsort((correlations[ids[rows], 0], receiver))
        fixes, axes = problem.select(rows[order]), axes_of(problem.planar)
        times, shares = correlations[ids[rows[order]]].T
        values, basis = np.linalg.eigh(fixes.information[:, axes[:, None], axes])
        sizes = np.sqrt(values.clip(0) * shares[:, None])[:, None]
        turns = kernels.adjoints(fixes.measured * np.repeat([1, 0], 4), problem.planar)
        decay = np.exp(-abs(np.diff(times))) * (np.diff(receiver[order]) == 0)
        return cls(fixes, turns @ (basis * sizes) @ basis.transpose(0, 2, 1), decay)

    def covariance(self, poses: np.ndarray, responses: np.ndarray) -> np.ndarray:
        """The (k, k) to add for k quantities, given (n, k, k) their covariances with each pose."""
        from scipy.linalg import solve_banded

        by_target = self.problem.edges.jacobians(poses)[2]
        gains = self.roots @ by_target @ responses[self.problem.target]
        # Each row becomes its own gain plus the decayed sum of those before it.
        bands = np.array([np.ones(len(gains)), np.append(-self.decay, 0)])
        sums = solve_banded((1, 0), bands, gains.reshape(len(gains), -1)).reshape(gains.shape)
        cross = np.einsum("kai,kaj->ij", gains, sums - gains)
        return cross + cross.T
