"""What priors say of the rigid motion of each component that they alone place."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.algebra import rotation_matrix
from dq_slam.solver._problem import CONJUGATE, Problem
from dq_slam.solver._starts._rotations import nearest_rotations

# The share of the priors' strongest direction below which they leave one free. It is a squared
# ratio of lengths: fixes along 100 m that stray under a millimetre from one line are on it.
_FREE = 1e-10


class FreeMotions(NamedTuple):
    """The rigid motions that change no prior's residual, for c components, in the map's axes."""

    centre: np.ndarray  # (c, 3) the point that rotations are about
    translations: np.ndarray  # (c, 3, 3) the projector onto the free translations
    rotations: np.ndarray  # (c, 3, 3) and onto the free rotations
    coupling: np.ndarray  # (c, 3, 3) the translation that has to go with a free rotation


class Priors:
    """k priors on c components, given the (k,) component of each, numbered from 0.

    Attributes:
        position: (k, 3, 3) their information on position, in the map's axes.
        rotation: (k, 3, 3) and on rotation.
    """

    def __init__(self, priors: Problem, component: np.ndarray) -> None:
        self._priors, self._component = priors, component
        self._firsts = np.unique(component, return_index=True)[1]
        self._measured = kernels.to_poses(priors.measured)
        self._axes = axes = rotation_matrix(self._measured)
        self.position = axes @ priors.information[:, :3, :3] @ axes.transpose(0, 2, 1)
        self.rotation = axes @ priors.information[:, 3:, 3:] @ axes.transpose(0, 2, 1)

    @property
    def least_rotation_precision(self) -> np.ndarray:
        """(k,) each prior's precision about the axis that it knows least."""
        if self._priors.planar:
            return self.rotation[:, 2, 2]
        return np.linalg.eigvalsh(self.rotation)[:, 0].clip(0)

    def locates(self) -> np.ndarray:
        """(c,) whether they say where a component is, and not only its height or its attitude."""
        known = np.einsum("cii->ci", self._sum(_unit_trace(self.position)))
        return known[:, :2].sum(axis=1) > _FREE

    def points(self, poses: np.ndarray) -> np.ndarray:
        """(k, 3) where (n, 8) poses have the points whose positions the priors measure."""
        now, arms = kernels.to_poses(poses[self._priors.target]), self._priors.lever_arms
        return now[:, :3] if arms is None else now[:, :3] + _times(rotation_matrix(now), arms)

    def best_motions(self, poses: np.ndarray, pivots: np.ndarray) -> np.ndarray:
        """The (c, 8) rigid motions that best meet the priors, nearly, in closed form.

        Along any direction that the priors leave free, the (c, 3) pivots stay where they are.
        """
        now = self.points(poses)
        moment = self._position_moment(now) + self._rotation_moment(poses)
        moment += (1e-9 * np.abs(moment).max(axis=(1, 2), keepdims=True) + 1e-100) * np.eye(3)
        turn = nearest_rotations(moment, self._priors.planar)
        return self._translated(turn, now, self._measured[:, :3], self.position, pivots, pivots)

    def free_motions(self, poses: np.ndarray) -> FreeMotions:
        """What the priors leave free at (n, 8) poses. It depends on no weight, only on geometry."""
        points = self.points(poses)
        centre = points[self._firsts]
        offset = points - centre[self._component]
        lever = np.cross(np.eye(3), offset[:, None]).transpose(0, 2, 1)  # d point / d rotation
        position = _unit_trace(self.position)
        size = 1 + self._sum(np.square(offset).sum(axis=1))[:, None, None]
        shifts, mixed = self._sum(position), self._sum(position @ lever)
        turns = self._sum(lever.transpose(0, 2, 1) @ position @ lever) / size
        turns += self._sum(_unit_trace(self.rotation))
        if self._priors.planar:
            shifts, turns = shifts + np.diag([0, 0, 1.0]), turns + np.diag([1.0, 1, 0])
        coupling = -np.linalg.pinv(shifts, _FREE, hermitian=True) @ mixed
        turns += mixed.transpose(0, 2, 1) @ coupling / size
        return FreeMotions(centre, _null_projector(shifts), _null_projector(turns), coupling)

    def homeward_motions(
        self, poses: np.ndarray, free: FreeMotions, anchors: np.ndarray, homes: np.ndarray
    ) -> np.ndarray:
        """The (c, 8) free motions that take (c, 8) anchors nearest to their homes."""
        back = kernels.multiply(homes, anchors * CONJUGATE)
        turn = np.column_stack([_times(free.rotations, back[:, 1:4]), back[:, 0]])
        turn[np.abs(turn).max(axis=1) < 1e-9] = 0, 0, 0, 1
        turn /= np.linalg.norm(turn, axis=1, keepdims=True)
        points, ends = self.points(poses), (kernels.to_poses(p)[:, :3] for p in (anchors, homes))
        return self._translated(turn, points, points, _unit_trace(self.position), *ends)

    def _position_moment(self, now: np.ndarray) -> np.ndarray:
        """The Procrustes matrix of the priors that know both x and y."""
        known = np.einsum("kii->ki", self.position)
        known = np.where(known > _FREE * known.max(axis=1, keepdims=True), known, 0.0)
        level, height = known[:, :2].min(axis=1, keepdims=True), known[:, 2:]
        wish, unknown = self._measured[:, :3].copy(), height[:, 0] == 0
        wish[unknown, 2] = (now + self._mean(wish - now, height))[unknown, 2]
        a, b = (points - self._mean(points, level) for points in (wish, now))
        return self._sum((level * a)[:, :, None] * b[:, None, :])

    def _rotation_moment(self, poses: np.ndarray) -> np.ndarray:
        """The Procrustes matrix of the priors on a whole orientation, or on one axis."""
        weight = self.least_rotation_precision[:, None, None] / 2 * np.eye(3)
        if (axis := self._priors.free_axes) is not None:
            precision = np.einsum("kii->k", self.rotation)[:, None, None] / 2
            weight = weight + precision * axis[:, :, None] * axis[:, None, :]
        now = rotation_matrix(kernels.to_poses(poses[self._priors.target]))
        return self._sum(self._axes @ weight @ now.transpose(0, 2, 1))

    def _translated(
        self,
        turn: np.ndarray,
        points: np.ndarray,
        wish: np.ndarray,
        weight: np.ndarray,
        pivots: np.ndarray,
        homes: np.ndarray,
    ) -> np.ndarray:
        """Motions with the (c, 4) rotations, that take the weighted points nearest to `wish`.

        Along directions with no weight, they take the pivots to their homes.
        """
        motions = np.column_stack([np.zeros((len(turn), 3)), turn])
        rotation, own = rotation_matrix(motions), self._component
        gap = wish - homes[own] - _times(rotation[own], points - pivots[own])
        inverse = np.linalg.pinv(self._sum(weight), 1e-13, hermitian=True)
        shift = _times(inverse, self._sum(_times(weight, gap)))
        motions[:, :3] = homes + shift - _times(rotation, pivots)
        if self._priors.planar:
            motions[:, 2:5] = 0.0
        return kernels.from_poses(motions)

    def _mean(self, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return (self._sum(weight * values) / self._sum(weight).clip(1e-300))[self._component]

    def _sum(self, values: np.ndarray) -> np.ndarray:
        if len(self._firsts) == 1:
            return values.sum(axis=0, keepdims=True)
        total = np.zeros((len(self._firsts), *values.shape[1:]))
        np.add.at(total, self._component, values)
        return total


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("kij,kj->ki", matrices, vectors)


def _unit_trace(matrices: np.ndarray) -> np.ndarray:
    return matrices / np.einsum("kii->k", matrices).clip(1e-300)[:, None, None]


def _null_projector(matrices: np.ndarray) -> np.ndarray:
    values, basis = np.linalg.eigh(matrices)
    free = basis * (values < _FREE * values[:, -1:].clip(1))[:, None, :]
    return free @ free.transpose(0, 2, 1)
