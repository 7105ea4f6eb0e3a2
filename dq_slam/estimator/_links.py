"""Edges as arrays that can be moved from a pose to one nearby, and fused."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.algebra import rotation_matrix
from dq_slam.graph import PLANAR_AXES, Graph, axes_of, details
from dq_slam.solver import CONJUGATE

FUSED = -1  # in place of an id: the edge stands for several, which are taken to be true
_SINGULAR = 1e-12  # of the largest eigenvalue


class Links(NamedTuple):
    """m edges. The ends are indices in a graph, and k is 3 in the plane and 6 in space."""

    ids: np.ndarray
    source: np.ndarray
    target: np.ndarray
    measured: np.ndarray  # (m, 8)
    information: np.ndarray  # (m, k, k)
    lever_arms: np.ndarray  # (m, 3)
    free_axes: np.ndarray  # (m, 3)
    correlations: np.ndarray  # (m, 2)
    stated_classes: np.ndarray  # (m,)

    @classmethod
    def of(cls, graph: Graph, rows: np.ndarray, ids: np.ndarray) -> Links:
        """Copies of some of a graph's edges."""
        axes, more = axes_of(graph.planar), details(graph)

        def rare(values: np.ndarray | None, *shape: int, dtype: type = float) -> np.ndarray:
            return np.zeros((len(rows), *shape), dtype) if values is None else values[rows]

        return cls(
            *(
                ids,
                graph.source[rows],
                graph.target[rows],
                kernels.from_poses(graph.measured[rows]),
            ),
            graph.information[rows[:, None, None], axes[:, None], axes],
            *(rare(more.lever_arms, 3), rare(more.free_axes, 3), rare(more.correlations, 2)),
            rare(more.stated_classes, dtype=np.int8),
        )

    @property
    def planar(self) -> bool:
        return self.information.shape[1] == len(PLANAR_AXES)

    def take(self, rows: np.ndarray) -> Links:
        """Some of them."""
        return Links(*(array[rows] for array in self))

    def is_whole(self) -> np.ndarray:
        """(m,) whether each is a relative pose that has information on every axis."""
        values = np.linalg.eigvalsh(self.information)
        whole = values[:, 0] > _SINGULAR * values[:, -1]
        return whole & (self.source >= 0) & ~self.lever_arms.any(axis=1)

    def move_sources(self, rows: np.ndarray, offsets: np.ndarray, covariances: np.ndarray) -> None:
        """Make edges start at other poses, in which their sources lie at uncertain offsets."""
        carry = kernels.adjoints(self.measured[rows] * CONJUGATE, self.planar)
        self._loosen(rows, carry @ covariances @ carry.transpose(0, 2, 1))
        self.measured[rows] = kernels.multiply(offsets, self.measured[rows])

    def move_targets(self, rows: np.ndarray, offsets: np.ndarray, covariances: np.ndarray) -> None:
        """The same for their targets. An edge that states no whole rotation gets a lever arm."""
        self._loosen(rows, covariances)
        space, poses = 2 if self.planar else 3, kernels.to_poses(offsets)
        turns = np.linalg.eigvalsh(self.information[rows, space:, space:])
        levered = (turns[:, 0] <= _SINGULAR * turns[:, -1]) | self.lever_arms[rows].any(axis=1)
        axes = rotation_matrix(poses)
        arms = poses[:, :3] + np.einsum("mij,mj->mi", axes, self.lever_arms[rows])
        self.lever_arms[rows] = arms * levered[:, None]
        self.free_axes[rows] = np.einsum("mij,mj->mi", axes, self.free_axes[rows])
        back = offsets * CONJUGATE
        back[levered, 4:] = 0.0
        self._turn(rows, back)
        self.measured[rows] = kernels.multiply(self.measured[rows], back)

    def reverse(self, rows: np.ndarray) -> None:
        """Make whole edges run the other way."""
        self._turn(rows, self.measured[rows] * CONJUGATE)
        self.measured[rows] *= CONJUGATE
        self.source[rows], self.target[rows] = self.target[rows], self.source[rows]

    def fused(self) -> Links:
        """The same with one edge in place of each set of parallel ones that have no id."""
        from scipy.spatial.transform import Rotation

        rows = np.flatnonzero(self.ids == FUSED)
        self.reverse(rows[self.source[rows] > self.target[rows]])
        pairs = self.source[rows].astype(np.int64) << 32 | self.target[rows]
        _, inverse, counts = np.unique(pairs, return_inverse=True, return_counts=True)
        order = np.flatnonzero(counts[inverse] > 1)
        order = order[np.argsort(inverse[order], kind="stable")]
        if not len(order):
            return self
        rows, starts = rows[order], np.flatnonzero(np.diff(inverse[order], prepend=-1))
        firsts, axes = rows[starts], axes_of(self.planar)
        base = self.measured[firsts].repeat(np.diff(starts, append=len(rows)), axis=0)
        apart = kernels.to_poses(kernels.multiply(base * CONJUGATE, self.measured[rows]))
        errors = np.hstack([apart[:, :3], Rotation.from_quat(apart[:, 3:]).as_rotvec()])[:, axes]
        total = np.add.reduceat(self.information[rows], starts)
        pulls = np.add.reduceat(self.information[rows] @ errors[:, :, None], starts)
        means = np.zeros((len(firsts), 6))
        means[:, axes] = np.linalg.solve(total, pulls)[:, :, 0]
        steps = np.hstack([means[:, :3], Rotation.from_rotvec(means[:, 3:]).as_quat()])
        self.measured[firsts] = kernels.multiply(self.measured[firsts], kernels.from_poses(steps))
        self.information[firsts] = total
        return self.take(np.delete(np.arange(len(self.ids)), np.delete(rows, starts)))

    def _loosen(self, rows: np.ndarray, covariances: np.ndarray) -> None:
        """Add to the edges' covariances, without inverting an information that may be singular."""
        information = self.information[rows]
        loose = np.linalg.solve(
            np.eye(information.shape[1]) + information @ covariances, information
        )
        self.information[rows] = (loose + loose.transpose(0, 2, 1)) / 2

    def _turn(self, rows: np.ndarray, motions: np.ndarray) -> None:
        """Restate the information at other targets, whose poses in the old ones these are."""
        carry = kernels.adjoints(motions, self.planar)
        turned = carry.transpose(0, 2, 1) @ self.information[rows] @ carry
        self.information[rows] = (turned + turned.transpose(0, 2, 1)) / 2
