"""GTSAM and g2o, given the same edges and information as dq_slam."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import Any

import g2opy as g2o
import gtsam
import numpy as np
from scipy.spatial.transform import Rotation

import dq_slam
from dq_slam import kernels
from dq_slam.algebra import compose, invert

_PLANAR = np.ix_([0, 1, 5], [0, 1, 5])
_ROTATION_FIRST = np.ix_([3, 4, 5, 0, 1, 2], [3, 4, 5, 0, 1, 2])
_HALF_ANGLES = np.outer(*[[1, 1, 1, 2, 2, 2]] * 2)


def chi2(graph: dq_slam.Graph, poses: np.ndarray) -> float:
    """The one cost that every solver is scored by."""
    arrays = graph.source, graph.target, kernels.from_poses(graph.measured), graph.information
    edges = kernels.Edges(len(poses), *arrays, graph.planar)
    return float(edges.chi2(kernels.from_poses(poses)).sum())


def spanning_tree(graph: dq_slam.Graph) -> np.ndarray:
    """(n, 7) poses composed along a breadth-first tree from the first pose."""
    links: list[list[tuple[int, np.ndarray]]] = [[] for _ in graph.keys]
    steps = graph.measured, invert(graph.measured)
    for a, b, forward, back in zip(graph.source, graph.target, *steps, strict=True):
        links[a].append((b, forward))
        links[b].append((a, back))
    poses, queue = {0: np.array([0, 0, 0, 0, 0, 0, 1.0])}, deque([0])
    while queue:
        here = queue.popleft()
        for there, step in links[here]:
            if there not in poses:
                poses[there] = compose(poses[here], step)
                queue.append(there)
    return np.array([poses[index] for index in range(len(poses))])


def _xy_yaw(pose: np.ndarray) -> tuple[float, float, float]:
    return pose[0], pose[1], 2 * np.arctan2(pose[5], pose[6])


def _lift(rows: np.ndarray) -> np.ndarray:
    half = rows[:, 2:] / 2
    return np.hstack([rows[:, :2], np.zeros((len(rows), 3)), np.sin(half), np.cos(half)])


def _definite(information: np.ndarray) -> np.ndarray:
    """GTSAM takes a Cholesky factor of the information, which a singular matrix has not."""
    return information + 1e-10 * information.max() * np.eye(len(information))


class Gtsam:
    """A graph as GTSAM's factors, with a prior on the first pose.

    The edges of the (m,) mask `soft` get a Cauchy loss.
    """

    def __init__(self, graph: dq_slam.Graph, soft: np.ndarray | None = None) -> None:
        self.planar = graph.planar
        between = gtsam.BetweenFactorPose2 if graph.planar else gtsam.BetweenFactorPose3
        axes = _PLANAR if graph.planar else _ROTATION_FIRST
        models = gtsam.noiseModel
        noises = [models.Gaussian.Information(_definite(w[axes])) for w in graph.information]
        for index in () if soft is None else np.flatnonzero(soft):
            noises[index] = models.Robust.Create(models.mEstimator.Cauchy.Create(1), noises[index])
        edges = zip(graph.source, graph.target, graph.measured, noises, strict=True)
        self.between = [between(a, b, self.pose(z), noise) for a, b, z, noise in edges]
        prior = gtsam.PriorFactorPose2 if graph.planar else gtsam.PriorFactorPose3
        noise = gtsam.noiseModel.Isotropic.Sigma(3 if graph.planar else 6, 1e-3)
        self.prior = prior(0, self.pose(np.array([0, 0, 0, 0, 0, 0, 1.0])), noise)
        self.factors = gtsam.NonlinearFactorGraph()
        for factor in [*self.between, self.prior]:
            self.factors.add(factor)

    def pose(self, pose: np.ndarray) -> Any:
        """One (7,) pose as GTSAM's."""
        if self.planar:
            return gtsam.Pose2(*_xy_yaw(pose))
        return gtsam.Pose3(gtsam.Rot3.Quaternion(pose[6], *pose[3:6]), pose[:3])

    def values(self, poses: np.ndarray) -> Any:
        """(n, 7) poses as GTSAM's."""
        values = gtsam.Values()
        for index, pose in enumerate(poses):
            values.insert(index, self.pose(pose))
        return values

    def poses(self, values: Any) -> np.ndarray:
        """GTSAM's values as (n, 7) poses."""
        if self.planar:
            return _lift(gtsam.utilities.extractPose2(values))
        rows = gtsam.utilities.extractPose3(values)
        return np.hstack(
            [rows[:, 9:], Rotation.from_matrix(rows[:, :9].reshape(-1, 3, 3)).as_quat()]
        )


class GtsamRun:
    """One GTSAM optimiser, from its chordal start in 3D and from the given one in 2D."""

    def __init__(self, peer: Gtsam, start: np.ndarray, damped: bool) -> None:
        self._peer, self._start, self._damped = peer, peer.values(start), damped

    def iterate(self) -> Iterator[None]:
        """Do the work, pausing after each iteration."""
        factors = self._peer.factors
        start = self._start if self._peer.planar else gtsam.InitializePose3.initialize(factors)
        kind = gtsam.LevenbergMarquardtOptimizer if self._damped else gtsam.GaussNewtonOptimizer
        self._optimiser = kind(factors, start)
        while True:
            self._optimiser.iterate()
            yield

    def poses(self) -> np.ndarray:
        """The estimate so far."""
        return self._peer.poses(self._optimiser.values())


class G2oRun:
    """One g2o optimiser from the given start. Its wheel has only Eigen's Cholesky."""

    def __init__(self, graph: dq_slam.Graph, start: np.ndarray, damped: bool) -> None:
        self._planar = graph.planar
        if graph.planar:
            solver = g2o.BlockSolverSE2(g2o.LinearSolverEigenSE2())
        else:
            solver = g2o.BlockSolverSE3(g2o.LinearSolverEigenSE3())
        kind = (
            g2o.OptimizationAlgorithmLevenberg if damped else g2o.OptimizationAlgorithmGaussNewton
        )
        self._optimiser = g2o.SparseOptimizer()
        self._optimiser.set_algorithm(kind(solver))
        self._vertices = [g2o.VertexSE2() if graph.planar else g2o.VertexSE3() for _ in start]
        for index, vertex in enumerate(self._vertices):
            vertex.set_id(index)
            vertex.set_estimate(self._pose(start[index]))
            vertex.set_fixed(index == 0)
            self._optimiser.add_vertex(vertex)
        edges = zip(graph.source, graph.target, graph.measured, graph.information, strict=True)
        for a, b, z, w in edges:
            edge = g2o.EdgeSE2() if graph.planar else g2o.EdgeSE3()
            edge.set_vertex(0, self._vertices[a])
            edge.set_vertex(1, self._vertices[b])
            edge.set_measurement(self._pose(z))
            edge.set_information(w[_PLANAR] if graph.planar else w * _HALF_ANGLES)
            self._optimiser.add_edge(edge)
        self._optimiser.initialize_optimization()

    def optimise(self, iterations: int) -> None:
        """Run that many iterations in one call, so that they share one symbolic analysis."""
        self._optimiser.optimize(iterations)

    def poses(self) -> np.ndarray:
        """The estimate so far."""
        estimates = [vertex.estimate() for vertex in self._vertices]
        if self._planar:
            return _lift(np.array([estimate.to_vector() for estimate in estimates]))
        frames = np.array([estimate.matrix() for estimate in estimates])
        return np.hstack([frames[:, :3, 3], Rotation.from_matrix(frames[:, :3, :3]).as_quat()])

    def _pose(self, pose: np.ndarray) -> Any:
        if self._planar:
            return g2o.SE2(*_xy_yaw(pose))
        return g2o.Isometry3d(np.column_stack([Rotation.from_quat(pose[3:]).as_matrix(), pose[:3]]))
