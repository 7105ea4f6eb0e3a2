"""Where each component of a graph stands: at its anchor, at its fixed poses, or by its priors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.algebra import rotation_matrix
from dq_slam.graph import Graph
from dq_slam.solver._problem import CONJUGATE, IDENTITY, Problem
from dq_slam.solver._rotations import nearest_rotations

_FREE = 1e-12  # of the priors' strongest direction: below it, they leave a direction free


class Anchors(NamedTuple):
    """What the caller says about where poses stand."""

    vertices: np.ndarray | None  # (n, 7), NaN where unknown
    fixed: np.ndarray  # poses held at their vertex, whatever the priors say
    first: int  # the pose that carries the map frame when there is no prior

    @classmethod
    def of(cls, graph: Graph) -> Anchors:
        """The anchors that a graph carries."""
        return cls(graph._vertices, graph._fixed, graph._first)


class Gauge:
    """One anchor for each component, held in every direction that no prior fixes."""

    def __init__(self, problem: Problem, anchors: Anchors) -> None:
        self._problem, self._vertices, self._fixed = problem, anchors.vertices, anchors.fixed
        component = problem.component
        self.anchors = problem.roots.copy()
        self.anchors[component[anchors.first]] = anchors.first
        self.anchors[component[anchors.fixed[::-1]]] = anchors.fixed[::-1]
        self.in_map = np.zeros(len(self.anchors), dtype=bool)
        self.in_map[component[problem.target[problem.priors]]] = True
        self._floating = self.in_map.copy()  # the components that priors alone place
        self._floating[component[anchors.fixed]] = False
        self.in_map[component[anchors.fixed]] = True
        if not len(problem.priors):
            self.in_map[component[anchors.first]] = True
        self.held = np.concatenate([self.anchors[~self._floating], anchors.fixed])

    def place(self, poses: np.ndarray) -> np.ndarray:
        """Move each component of (n, 8) poses rigidly to where it belongs."""
        homes = self._given(self.anchors, np.tile(IDENTITY, (len(self.anchors), 1)))
        poses = self._move(poses, kernels.multiply(homes, poses[self.anchors] * CONJUGATE))
        poses[self.anchors] = homes
        if len(self._fixed):
            poses[self._fixed] = self._given(self._fixed, poses[self._fixed])
        return self._move(poses, self._fit_priors(poses)) if self._floating.any() else poses

    def hold(self, poses: np.ndarray, diagonal: np.ndarray) -> None:
        """Change the Gauss-Newton matrix's diagonal blocks so that the gauge cannot move."""
        diagonal[self.held] = 0.0  # the factorisation pins these
        if not self._floating.any():
            return
        # What the priors know of a rigid motion of their component, in the axes of its anchor.
        priors, component = self._priors()
        seen = kernels.multiply(poses[self.anchors[component]] * CONJUGATE, poses[priors.target])
        carry = kernels.adjoints(seen * CONJUGATE, priors.planar)
        count = len(component)
        apart = priors.with_ends(count, priors.source, np.arange(count))
        own = apart.edges.hessian(poses[priors.target], None)[0]
        known = self._sum(component, carry.transpose(0, 2, 1) @ own @ carry)[self._floating]
        scale = np.sqrt(np.einsum("pii->pi", known).clip(0))
        scale = np.where(scale > _FREE * scale.max(axis=1, keepdims=True), scale, 1.0)
        values, basis = np.linalg.eigh(known / scale[:, :, None] / scale[:, None, :])
        free = basis / scale[:, :, None]
        free *= (values < _FREE)[:, None, :] / np.linalg.norm(free, axis=1, keepdims=True)
        anchors = self.anchors[self._floating]
        stiffness = diagonal[anchors].max(axis=(1, 2), keepdims=True)
        diagonal[anchors] += stiffness * free @ free.transpose(0, 2, 1)

    def _given(self, chosen: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        if self._vertices is None:
            return otherwise
        given = kernels.from_poses(self._vertices[chosen])
        return np.where(np.isnan(given), otherwise, given)

    def _move(self, poses: np.ndarray, motions: np.ndarray) -> np.ndarray:
        return kernels.move_components(motions, self._problem.component, poses)

    def _priors(self) -> tuple[Problem, np.ndarray]:
        priors = self._problem.select(self._problem.priors)
        return priors, self._problem.component[priors.target]

    def _sum(self, component: np.ndarray, values: np.ndarray) -> np.ndarray:
        total = np.zeros((len(self.anchors), *values.shape[1:]))
        np.add.at(total, component, values)
        return total

    def _fit_priors(self, poses: np.ndarray) -> np.ndarray:
        """The rigid motion of each component that best meets its priors, in closed form."""
        priors, component = self._priors()
        now, wish = kernels.to_poses(poses[priors.target]), kernels.to_poses(priors.measured)
        position, turn = prior_precisions(priors)
        level = np.minimum(position[:, 0, 0], position[:, 1, 1])[:, None]
        total = self._sum(component, level).clip(1e-300)
        a, b = (
            p[:, :3] - (self._sum(component, level * p[:, :3]) / total)[component]
            for p in (wish, now)
        )
        moment = (level * a)[:, :, None] * b[:, None, :]
        moment += (
            turn[:, None, None] / 2 * rotation_matrix(wish) @ rotation_matrix(now).swapaxes(1, 2)
        )
        moment = self._sum(component, moment)
        moment += (1e-9 * np.abs(moment).max(axis=(1, 2), keepdims=True) + 1e-100) * np.eye(3)
        motions = np.zeros((len(moment), 7))
        motions[:, 3:] = nearest_rotations(moment, priors.planar)
        rotation = rotation_matrix(motions)
        # Turn about the anchor, so that it stays where it is along any axis left free.
        pivot = kernels.to_poses(poses[self.anchors])[:, :3, None]
        offset = pivot - rotation @ pivot
        gap = wish[:, :3, None] - rotation[component] @ now[:, :3, None] - offset[component]
        inverse = np.linalg.pinv(self._sum(component, position), _FREE, hermitian=True)
        motions[:, :3] = (offset + inverse @ self._sum(component, position @ gap))[:, :, 0]
        if priors.planar:
            motions[:, 2] = 0.0
        return np.where(self._floating[:, None], kernels.from_poses(motions), IDENTITY)


def prior_precisions(priors: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Each prior's (3, 3) position information in the map's axes, and its least on rotation."""
    axes = rotation_matrix(kernels.to_poses(priors.measured))
    turn = priors.information[:, 5:, 5:] if priors.planar else priors.information[:, 3:, 3:]
    position = axes @ priors.information[:, :3, :3] @ axes.transpose(0, 2, 1)
    return position, np.linalg.eigvalsh(turn)[:, 0].clip(0)
