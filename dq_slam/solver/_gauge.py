"""Where each component of a graph stands: at its anchor, at its fixed poses, or by its priors."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.algebra import rotation_matrix
from dq_slam.graph import PLANAR_AXES, Graph, block_diagonal, details
from dq_slam.solver._priors import Priors
from dq_slam.solver._problem import CONJUGATE, IDENTITY, Problem


class Anchors(NamedTuple):
    """What the caller says about where poses stand."""

    vertices: np.ndarray | None  # (n, 7), NaN where unknown
    fixed: np.ndarray  # poses held at their vertex, whatever the priors say
    first: int  # the pose that carries the map frame when no prior places it

    @classmethod
    def of(cls, graph: Graph) -> Anchors:
        """The anchors that a graph carries."""
        given = details(graph)
        return cls(given.vertices, given.fixed, given.first)


class Gauge:
    """One anchor for each component, held at its home in every direction that no prior observes.

    An anchor's home is its vertex, or else the identity: where it would be without priors.

    Attributes:
        anchors: The anchor of each component.
        held: The poses that cannot move at all.
        in_map: Whether each component is in the map frame.
    """

    def __init__(self, problem: Problem, anchors: Anchors) -> None:
        self._problem, self._vertices, self._fixed = problem, anchors.vertices, anchors.fixed
        component = problem.component
        self.anchors = problem.roots.copy()
        self.anchors[component[anchors.first]] = anchors.first
        self.anchors[component[anchors.fixed[::-1]]] = anchors.fixed[::-1]
        self.in_map = np.zeros(len(self.anchors), dtype=bool)
        self.in_map[component[anchors.fixed]] = True
        self.held, self._priors = self.anchors, None
        located = False
        if len(problem.priors):
            owner = component[problem.target[problem.priors]]
            floating = ~self.in_map[owner]
            located = not floating.all()
            if floating.any():
                self._floating, own = np.unique(owner[floating], return_inverse=True)
                self._priors = Priors(problem.select(problem.priors[floating]), own)
                self.in_map[self._floating] = locates = self._priors.locates()
                self.held = np.delete(self.anchors, self._floating)
                located = located or bool(locates.any())
        if not located:
            self.in_map[component[anchors.first]] = True
        self.held = np.concatenate([self.held, anchors.fixed])

    def place(self, poses: np.ndarray) -> np.ndarray:
        """Move each component of (n, 8) poses rigidly to where it belongs."""
        homes = self._homes(self.anchors)
        motions = kernels.multiply(homes, poses[self.anchors] * CONJUGATE)
        poses = kernels.move_components(motions, self._problem.component, poses)
        poses[self.anchors] = homes
        if len(self._fixed):
            poses[self._fixed] = self._given(self._fixed, poses[self._fixed])
        if not self._priors:
            return poses
        pivots = kernels.to_poses(homes[self._floating])[:, :3]
        return self._move(poses, self._priors.best_motions(poses, pivots))

    def recentre(self, poses: np.ndarray) -> np.ndarray:
        """Undo any drift along what the priors leave free. With none, the same array returns."""
        if not self._priors:
            return poses
        free, anchors = self._priors.free_motions(poses), self.anchors[self._floating]
        if not (free.translations.any() or free.rotations.any()):
            return poses
        motions = self._priors.homeward_motions(poses, free, poses[anchors], self._homes(anchors))
        return self._move(poses, motions)

    def hold(self, poses: np.ndarray, diagonal: np.ndarray) -> None:
        """Change the Gauss-Newton matrix's diagonal blocks so that the gauge cannot move."""
        diagonal[self.held] = 0.0  # the factorisation pins these
        self.stiffen(poses, diagonal, diagonal)

    def stiffen(
        self,
        poses: np.ndarray,
        diagonal: np.ndarray,
        blocks: np.ndarray,
        precisions: tuple[float, float] | None = None,
    ) -> None:
        """Add to (n, k, k) blocks a prior on each anchor, along what its priors leave free.

        It changes nothing that is observed. It has the given `precisions` on translation and on
        rotation, or else is as strong as the anchor's block of `diagonal`.
        """
        if not self._priors:
            return
        free, anchors = self._priors.free_motions(poses), self.anchors[self._floating]
        axes = rotation_matrix(kernels.to_poses(poses[anchors]))[:, None]
        projectors = np.stack([free.translations, free.rotations], axis=1)
        if precisions:
            projectors *= np.reshape(precisions, (2, 1, 1))
        own = block_diagonal(axes.swapaxes(2, 3) @ projectors @ axes)
        if self._problem.planar:
            own = own[:, PLANAR_AXES[:, None], PLANAR_AXES]
        blocks[anchors] += (
            own if precisions else diagonal[anchors].max(axis=(1, 2), keepdims=True) * own
        )

    def drifting(self, poses: np.ndarray) -> np.ndarray:
        """The anchors that hold their components along a motion that its priors leave free."""
        if not self._priors:
            return self.anchors[:0]
        free = self._priors.free_motions(poses)
        return self.anchors[self._floating[(free.translations + free.rotations).any(axis=(1, 2))]]

    def free_twists(self, poses: np.ndarray, pose: int) -> np.ndarray:
        """(6, 6) columns that span the motions of a pose that no prior observes, in its axes."""
        twists, component = np.zeros((6, 6)), self._problem.component[pose]
        if self._priors and component in self._floating:
            row = np.searchsorted(self._floating, component)
            centre, shifts, turns, coupling = (a[row] for a in self._priors.free_motions(poses))
            here = kernels.to_poses(poses[[pose]])[0]
            lever, back = np.cross(np.eye(3), here[:3] - centre).T, rotation_matrix(here).T
            twists[:3, :3], twists[3:, 3:] = back @ shifts, back @ turns
            twists[:3, 3:] = back @ (coupling + lever) @ turns
        return twists

    def _homes(self, anchors: np.ndarray) -> np.ndarray:
        return self._given(anchors, np.tile(IDENTITY, (len(anchors), 1)))

    def _given(self, chosen: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        if self._vertices is None:
            return otherwise
        given = kernels.from_poses(self._vertices[chosen])
        return np.where(np.isnan(given), otherwise, given)

    def _move(self, poses: np.ndarray, motions: np.ndarray) -> np.ndarray:
        """Apply (c, 8) motions to the components that priors place."""
        row = np.full(len(self.anchors), -1, dtype=np.int32)
        row[self._floating] = np.arange(len(motions))
        return kernels.move_components(motions, row[self._problem.component], poses)
