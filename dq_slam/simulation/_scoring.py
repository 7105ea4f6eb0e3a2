"""Compare a result with the truth."""

from __future__ import annotations

import numpy as np

from dq_slam import kernels
from dq_slam.algebra import between
from dq_slam.graph import Graph
from dq_slam.solver import Anchors, Estimator, Problem, Solution, StageLog, check_options


def chi2_from(graph: Graph, truth: np.ndarray) -> float:
    """The chi2 that the refinement ends at when it starts from the true poses."""
    estimator = Estimator(Problem.of(graph, check_options()), Anchors.of(graph), StageLog())
    return estimator.refine(estimator.gauge.place(kernels.from_poses(truth))).chi2


def position_error(poses: np.ndarray, reference: np.ndarray) -> float:
    """The position RMSE, with both trajectories starting at the same pose."""
    gap = between(poses[:1], poses)[:, :3] - between(reference[:1], reference)[:, :3]
    return float(np.sqrt(np.square(gap).sum(axis=1).mean()))


def error_to_truth(solution: Solution, truth: np.ndarray, axes: str = "xyz") -> float:
    """The position RMSE of poses 0, 1, ... on some axes.

    It is in the map if there are priors, and else from pose 0.
    """
    index, graph = {key: row for row, key in enumerate(solution.keys)}, solution.graph
    poses, priors = solution.poses[[index[str(key)] for key in range(len(truth))]], graph.source < 0
    if not priors.any():
        poses, truth = between(poses[:1], poses), between(truth[:1], truth)
    gap = (poses - truth)[:, ["xyz".index(axis) for axis in axes]]
    return float(np.sqrt(np.square(gap).sum(axis=1).mean()))
