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


def error_to_truth(solution: Solution, truth: np.ndarray) -> float:
    """The position RMSE of poses 0, 1, ...: in the map if there are priors, else from pose 0."""
    index = {key: row for row, key in enumerate(solution.keys)}
    poses = solution.poses[[index[str(key)] for key in range(len(truth))]]
    if (solution.graph.source >= 0).all():
        return position_error(poses, truth)
    return float(np.sqrt(np.square(poses - truth)[:, :3].sum(axis=1).mean()))
