"""Odometry that is overruled: one step that slipped, or a run that has the wrong scale."""

from __future__ import annotations

import numpy as np

from dq_slam import kernels
from dq_slam.robust._assessment import Assessment
from dq_slam.robust._inliers import InlierSet
from dq_slam.robust._measurements import Measurements
from dq_slam.robust._objective import GATE, STREAK
from dq_slam.solver import CONJUGATE, IDENTITY


def stretches(edges: Measurements, poses: np.ndarray) -> np.ndarray:
    """(m,) what each odometry step must be multiplied by, given a map in which it is loose.

    Each half window shows a scale, and a stall does not move their median. That counts if it is
    past its own error, and if it takes a typical step halfway to the gate.
    """
    found, problem = np.ones(len(edges.classes)), edges.problem
    own = kernels.to_poses(problem.measured)[:, :3]
    seen = kernels.to_poses(problem.edges.relative(poses))[:, :3]
    runs, parts = edges.ends.runs[0], (2 * edges.ends.ways[0]).astype(int)
    stated, shown = (np.bincount(parts, (own * x).sum(axis=1) * edges.chain) for x in (own, seen))
    for run in np.flatnonzero(np.bincount(runs[edges.chain]) > STREAK):
        rows = edges.chain & ~edges.trusted & (runs == run)
        if len(chosen := np.unique(parts[rows & (stated[parts] > 0)])) >= STREAK:
            error = np.median(errors := shown[chosen] / stated[chosen] - 1)
            unsure = (1.86 * np.median(abs(errors - error))) ** 2 / len(errors)  # if Gaussian
            slight = np.median(edges.variances[rows, 0]) / edges.step**2 / 2
            found[rows] += error * (error**2 > GATE * max(unsure, slight))
    return found


def likeliest_slip(cut: InlierSet, suspects: np.ndarray) -> int:
    """The suspect whose step would be the most usual, given a map that leaves the first one out."""
    edges, poses = cut.weighting.edges, cut.estimate.poses
    problem = edges.problem.select(suspects)
    motions = problem.edges.corrections(poses)[[0] * len(suspects)]
    motions[edges.ends.flipped[suspects] == edges.ends.flipped[suspects[0]]] *= CONJUGATE
    steps = kernels.multiply(poses[problem.source] * CONJUGATE, motions)
    steps = kernels.multiply(steps, poses[problem.target])
    steps[0] = problem.edges.relative(poses)[0]
    return int(suspects[np.square(_oddness(edges, steps)).sum(axis=1).argmin()])


def is_decisive(found: Assessment, slip: int, closures: float) -> bool:
    """Whether a map is right to leave out an odometry edge for so many closures.

    It takes two, and one more for every two steps of the slip. Its true step must be like one that
    the robot has made. The odds are of one slip in a run.
    """
    edges, evidence = found.inliers.weighting.edges, found.evidence
    step, usual = evidence.of_others(np.array([slip])), np.zeros((1, 6, 6))
    level = found.inliers.weighting.noise.level
    usual[0, edges.axes, edges.axes] = level * GATE / _units(edges) ** 2
    error = _oddness(edges, edges.problem.edges.relative(found.inliers.estimate.poses)[[slip]])
    ratio = evidence.fit(step._replace(residual=error * _units(edges), information=usual))[0][0]
    enough = closures > 1 + np.linalg.norm(step.residual[0, : edges.space]) / (2 * edges.step)
    return bool(enough and ratio + np.log((1 + closures) / edges.chain.sum()) > 0)


def _oddness(edges: Measurements, steps: np.ndarray) -> np.ndarray:
    """(K, k) how far (K, 8) steps are from the nearest of the odometry's, or from standing."""
    from scipy.spatial import cKDTree

    new, made = (
        (kernels.to_poses(each)[:, :6] * np.repeat([1, 2], 3))[:, edges.axes] / _units(edges)
        for each in (steps, np.vstack([edges.odometry.measured, IDENTITY]))
    )
    return new - made[cKDTree(made).query(new)[1]]


def _units(edges: Measurements) -> np.ndarray:
    return np.where(edges.axes < 3, edges.step, 1.0)
