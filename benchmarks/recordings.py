"""Planar recordings with fixes, sightings or closures, as dq_slam and as GTSAM solve them.

Each is $DQ_SLAM_DATA/data/field/NAME.g2o, beside a NAME.csv of each pose's key, time, x and y.
"""

from __future__ import annotations

import numpy as np
from common import load, path

import dq_slam
from dq_slam.graph import MAP, PLANAR_AXES, is_odometry, to_xy_yaw, vertex_keys
from dq_slam.simulation import take

PERIOD = 5.0  # seconds of a recording in one streamed update


class Recording:
    """A graph, and the time and the true position of each of its poses."""

    def __init__(self, name: str) -> None:
        self.graph = graph = load(f"field/{name}")
        table = np.loadtxt(path(f"field/{name}").with_suffix(".csv"), delimiter=",", skiprows=1)
        by_key = {str(int(each[0])): each[1:] for each in table}
        known = np.array([by_key[key] for key in graph.keys])
        self.times, self.truth = known[:, 0], known[:, 1:]
        self.fixes, self.sightings = graph.source == MAP, graph.target >= len(graph.keys)
        self._steps = to_xy_yaw(graph.measured)

    def solve(self, period: float = np.inf, **options: object) -> dq_slam.Solution:
        """Give a back end the edges, with their stamps, and update it after each period."""
        graph, backend = self.graph, dq_slam.Backend(planar=True, **options)
        names = np.array(vertex_keys(graph))
        times = np.append(self.times, [0] * (len(graph.landmarks) + 1))
        stamps = np.maximum(times[graph.source], times[graph.target])
        positions, periods = graph.measured[:, :3], stamps // period
        covariances = np.linalg.inv(graph.information[:, :3, :3] + np.diag([0, 0, 1]))
        for now in (periods == each for each in np.unique(periods)):
            edges = now & ~self.fixes & ~self.sightings
            points = now & self.sightings
            fixes = now & self.fixes
            source, target = names[graph.source], names[graph.target]
            backend.add_edges(
                source[edges],
                target[edges],
                graph.measured[edges],
                information=graph.information[edges],
            )
            backend.add_points(
                source[points], target[points], positions[points], covariances[points]
            )
            backend.add_fixes(
                target[fixes], positions[fixes], covariances[fixes], stamps=stamps[fixes]
            )
            solution = backend.update()
        return solution

    def positions(self, solution: dq_slam.Solution) -> np.ndarray:
        """(n, 2) in the order of the graph's keys."""
        row = {key: index for index, key in enumerate(solution.keys)}
        return solution.poses[[row[key] for key in self.graph.keys], :2]

    def nees(self, solution: dq_slam.Solution) -> float:
        """The mean squared error over its variance, for each axis, of every tenth pose."""
        errors, found = self.positions(solution) - self.truth, []
        yaws = dict(zip(solution.keys, solution.xy_yaw[:, 2], strict=True))
        for key, (x, y) in zip(self.graph.keys[::10], errors[::10], strict=True):
            turned = complex(x, y) * np.exp(-1j * yaws[key])
            own = np.array([turned.real, turned.imag])
            found.append(own @ np.linalg.solve(solution.covariance(key)[:2, :2], own) / 2)
        return float(np.mean(found))

    def with_gtsam(self, graduated: bool) -> np.ndarray:
        """(n, 2) by GTSAM's GNC, or by its Cauchy loss of width one on all but the odometry."""
        import gtsam

        graph, models, factors = self.graph, gtsam.noiseModel, gtsam.NonlinearFactorGraph()
        start, values = self._start(), gtsam.Values()
        for index, pose in enumerate(start):
            values.insert(index, gtsam.Pose2(*pose))
        for edge, (a, b) in enumerate(
            zip(graph.source.tolist(), graph.target.tolist(), strict=True)
        ):
            step = self._steps[edge]
            weight = graph.information[edge][np.ix_(PLANAR_AXES, PLANAR_AXES)]
            if self.fixes[edge]:
                weight = weight[:2, :2]
                kind = gtsam.PoseTranslationPrior2D
                given = (b, gtsam.Pose2(*step))
            elif self.sightings[edge]:
                polar = np.array([[-step[1], step[0]], step[:2] / (reach := np.hypot(*step[:2]))])
                weight, kind = polar @ weight[:2, :2] @ polar.T, gtsam.BearingRangeFactor2D
                given = a, b, gtsam.Rot2(np.arctan2(step[1], step[0])), reach
                if not values.exists(b):
                    values.insert(b, values.atPose2(a).transformFrom(step[:2]))
            else:
                weight = weight + 1e-10 * weight.max() * np.eye(3)  # it needs a definite matrix
                kind, given = gtsam.BetweenFactorPose2, (a, b, gtsam.Pose2(*step))
            noise = models.Gaussian.Information(weight)
            if not (graduated or is_odometry(graph)[edge]):
                noise = models.Robust.Create(models.mEstimator.Cauchy.Create(1), noise)
            factors.add(kind(*given, noise))
        inliers = np.flatnonzero(is_odometry(graph)).tolist()
        if not self.fixes.any():
            inliers.append(factors.size())
            factors.add(
                gtsam.PriorFactorPose2(0, values.atPose2(0), models.Isotropic.Sigma(3, 1e-3))
            )
        parameters = gtsam.GncLMParams()
        parameters.setKnownInliers(inliers)
        if graduated:
            values = gtsam.GncLMOptimizer(factors, values, parameters).optimize()
        else:
            values = gtsam.LevenbergMarquardtOptimizer(factors, values).optimize()
        return np.array([values.atPose2(index).translation() for index in range(len(start))])

    def _start(self) -> np.ndarray:
        """(n, 3) each robot's odometry, with its first pose where a plain solve has it."""
        graph, whole = self.graph, dq_slam.solve(self.graph)
        reckoned = dq_slam.solve(take(graph, np.flatnonzero(is_odometry(graph))))
        firsts = np.unique(reckoned.piece, return_index=True)[1][reckoned.piece]
        return to_xy_yaw(dq_slam.algebra.compose(whole.poses[firsts], reckoned.poses))
