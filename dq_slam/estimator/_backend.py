"""The public online estimator. It checks what users give, and passes it to the solver."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.estimator._bounded import online_solver
from dq_slam.graph import (
    Anchor,
    EdgeState,
    Key,
    as_keys,
    check_edges,
    check_fixes,
    check_gravity,
    check_points,
    check_pose,
)
from dq_slam.solver import Options, Solution, check_options


class Backend:
    """Takes measurements in any order, and keeps the optimum so far. Use it from one thread.

    Each measurement is an edge, whose id is its index in the order of arrival.

    `planar` keeps only x, y and yaw, and an edge from the key `map_frame` is a prior. `max_poses`
    bounds the poses that a solve has as unknowns, by retiring those in places that are well mapped.
    The other arguments are those of `solve`; each is also an attribute that may be set between
    updates.
    """

    def __init__(
        self,
        planar: bool = False,
        robust: bool = False,
        *,
        method: str = "sparse",
        loss: str | None = None,
        threads: int | None = None,
        memory_limit: float | None = None,
        map_frame: str | None = "map",
        max_poses: int | None = None,
    ) -> None:
        self.robust, self.method, self.loss = robust, method, loss
        self.threads, self.memory_limit = threads, memory_limit
        self._solver = online_solver(bool(planar), map_frame, max_poses)
        self._options()  # a wrong one is refused at once

    def add_edges(
        self,
        sources: Iterable[Key],
        targets: Iterable[Key],
        poses: ArrayLike,
        covariances: ArrayLike | None = None,
        *,
        information: ArrayLike | None = None,
    ) -> np.ndarray:
        """Take m edges, as `Graph.from_edges` does, and return their (m,) ids.

        Each one counts, a repeated one too.

        Raises:
            GraphError: An edge is malformed, or a limit is passed. None of the m is then taken.
        """
        return self._solver.add(
            check_edges(sources, targets, poses, covariances, information, *self._space)
        )

    def add_fixes(
        self,
        keys: Iterable[Key],
        positions: ArrayLike,
        covariances: ArrayLike | None = None,
        lever_arm: ArrayLike = (0, 0, 0),
        stamps: ArrayLike | None = None,
    ) -> np.ndarray:
        """Take m position fixes, such as GNSS gives. Ids and errors are as in `add_edges`.

        Args:
            keys: The m poses, or point landmarks that have been sighted.
            positions: (m, 3) in the map.
            covariances: (m, 3, 3) in the map's axes.
            lever_arm: (3,) the point that was measured, such as the antenna, in each pose's axes.
            stamps: (m,) seconds. Covariances of poses then take the errors of a robot's fixes as
                correlated over a minute, as a GNSS receiver's are. Without, they are independent.
        """
        given = keys, positions, covariances, lever_arm, stamps
        return self._solver.add(check_fixes(*given, *self._space))

    def add_gravity(self, keys: Iterable[Key], up: ArrayLike, stddev: ArrayLike) -> np.ndarray:
        """Take m measurements of the vertical. Ids and errors are as in `add_edges`.

        Args:
            keys: The m poses. A planar one is level already, so this adds nothing to it.
            up: (m, 3) the upward direction in each pose's axes, of any length. It is what an
                accelerometer at rest reads.
            stddev: The error of that direction about each horizontal axis, in radians: one for
                all, or (m,).
        """
        return self._solver.add(check_gravity(keys, up, stddev, *self._space))

    def add_points(
        self,
        keys: Iterable[Key],
        landmarks: Iterable[Key],
        positions: ArrayLike,
        covariances: ArrayLike | None = None,
    ) -> np.ndarray:
        """Take m sightings of point landmarks. Ids and errors are as in `add_edges`.

        Args:
            keys: The m poses that they were seen from.
            landmarks: Their m keys, none of which may be a pose's.
            positions: (m, 3) in each pose's axes.
            covariances: (m, 3, 3) in the same axes.
        """
        return self._solver.add(check_points(keys, landmarks, positions, covariances, *self._space))

    def remove_edges(self, ids: Iterable[int]) -> None:
        """Take edges back, from the next update on. Their poses stay, and no other id changes.

        Raises:
            GraphError: No edge has one of the ids. None is then removed.
        """
        self._solver.store.set_state(ids, EdgeState.REMOVED)

    def trust_edges(self, ids: Iterable[int]) -> None:
        """Say that edges are true, so that robust mode never rejects them.

        Raises:
            GraphError: No edge has one of the ids, or it was removed. None is then trusted.
        """
        self._solver.store.set_state(ids, EdgeState.TRUSTED)

    def anchor(self, key: Key, pose: ArrayLike = (0, 0, 0, 0, 0, 0, 1)) -> None:
        """Hold a key at a pose from the next update that has it. Priors overrule this.

        Until then, the first key heard is at the identity.
        """
        checked = tuple(check_pose(pose, self._solver.store.planar))
        self._solver.anchor = Anchor(as_keys([key], "key")[0], checked)

    def update(self) -> Solution:
        """Return the optimum of all the edges so far. Unless a cycle closed, nothing is solved.

        Keys and edges are numbered in the order of their arrival. Each of the solution's warnings
        is logged when it begins.

        Raises:
            GraphError: An option is wrong, or the factor would pass the memory limit. The edges
                are kept.
        """
        return self._solver.update(self._options())

    @property
    def _space(self) -> tuple[bool, str | None]:
        return self._solver.store.planar, self._solver.store.map_frame

    def _options(self) -> Options:
        limits = self.threads, self.memory_limit
        return check_options(self.robust, self.method, True, self.loss, *limits)
