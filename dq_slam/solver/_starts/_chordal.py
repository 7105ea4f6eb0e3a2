"""A start that knows no quaternion signs: the chordal relaxation, on rotation matrices."""

from __future__ import annotations

import numpy as np

from dq_slam import kernels
from dq_slam.algebra import rotation_matrix
from dq_slam.solver._priors import Priors
from dq_slam.solver._problem import Problem
from dq_slam.solver._starts._rotations import nearest_rotations

_TETHER = 1e-9  # the pull towards the given poses, which settles whatever priors leave free


def relax_rotations(problem: Problem, poses: np.ndarray) -> np.ndarray:
    """Fit R_j = R_i R_ij by linear least squares. The given translations are kept."""
    space = 2 if problem.planar else 3
    steps = frames(problem.measured, space)[:, :space, :space]
    diagonal, off = normal_blocks(problem, steps, problem.weights[1][:, None].repeat(space, 1))
    right = np.zeros_like(diagonal)
    right[problem.roots] = diagonal[problem.roots] + np.eye(space) * problem.weights[1].max()
    diagonal[problem.roots] += right[problem.roots]
    rotations = _solve_rows(problem, diagonal, off, right)
    # Far from the root the solution fades, though its direction holds.
    rotations /= np.abs(rotations).max(axis=(1, 2), keepdims=True).clip(1e-300)
    return motions(rotations, kernels.to_poses(poses)[:, :space])


def relax_poses(problem: Problem, poses: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Fit [R_j t_j] = [R_i t_i] Z_ij and the priors together, near poses that are in the map.

    Fixes and sightings, which measure positions alone, turn the poses here, as they cannot in the
    completion. The poses `held` stay as they are.
    """
    space = 2 if problem.planar else 3
    steps, now = frames(problem.measured, space), frames(poses, space)
    translation, rotation = problem.weights
    weights = np.column_stack([rotation[:, None].repeat(space, 1) / 2, translation])
    weights[problem.position_only, :space] *= _TETHER

    if len(rows := problem.priors):
        priors = Priors(problem.select(rows), np.zeros(len(rows), np.intp))
        position, turn = priors.position[:, :space, :space], priors.least_rotation_precision
        strongest = np.linalg.eigvalsh(position)[:, -1].clip(1e-300)
        weights[rows] = np.column_stack([turn[:, None].repeat(space, 1) / 2, strongest])
        # Along an axis that a prior leaves free, it asks for the position that the pose has.
        gap = steps[rows, :space, space:] - priors.points(poses)[:, :space, None]
        here = now[problem.target[rows], :space, space:]
        steps[rows, :space, space:] = here + position @ gap / strongest[:, None, None]

    error = now[problem.source] @ steps
    error[problem.priors] = steps[problem.priors]
    error = (error - now[problem.target])[:, :space] * weights[:, None, :]
    right = _sum_at(problem, error, -error @ steps.transpose(0, 2, 1))
    diagonal, off = normal_blocks(problem, steps, weights)
    diagonal *= 1 + _TETHER * np.eye(space + 1)
    diagonal[held] = 0.0
    moved = now[:, :space] + _solve_rows(problem, diagonal, off, right)
    relaxed = motions(moved[:, :, :space], moved[:, :, space])
    relaxed[held] = poses[held]
    return relaxed


def frames(poses: np.ndarray, space: int) -> np.ndarray:
    """(n, 8) poses as homogeneous matrices, in a space of 2 or 3 dimensions."""
    poses = kernels.to_poses(poses)
    frames = np.zeros((len(poses), space + 1, space + 1))
    frames[:, :space, :space] = rotation_matrix(poses)[:, :space, :space]
    frames[:, :space, space], frames[:, space, space] = poses[:, :space], 1.0
    return frames


def motions(rotations: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """(n, 8) poses at the positions, with the rotations nearest to the given matrices."""
    count, space = positions.shape
    quaternions = nearest_rotations(rotations, space == 2)
    return kernels.from_poses(np.hstack([positions, np.zeros((count, 3 - space)), quaternions]))


def normal_blocks(
    problem: Problem, steps: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The normal equations of y_j = y_i step, where y is any one row of a pose's matrix."""
    cross = weights[:, :, None] * steps.transpose(0, 2, 1)
    own = weights[:, :, None] * np.eye(weights.shape[1])
    return _sum_at(problem, own, steps @ cross), -cross


def _sum_at(problem: Problem, at_target: np.ndarray, at_source: np.ndarray) -> np.ndarray:
    ends = np.concatenate([problem.target, problem.source]) + 1  # the map frame's sum is dropped
    columns = np.concatenate([at_target, at_source]).reshape(len(ends), -1).T
    sums = [np.bincount(ends, column, problem.size + 1)[1:] for column in columns]
    return np.stack(sums, axis=1).reshape(-1, *at_target.shape[1:])


def _solve_rows(
    problem: Problem, diagonal: np.ndarray, off: np.ndarray, right: np.ndarray
) -> np.ndarray:
    factor = problem.cholesky(diagonal.shape[1])
    factor.factor(diagonal, off)
    return np.stack([factor.solve(right[:, row]) for row in range(right.shape[1])], axis=1)
