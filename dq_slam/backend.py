"""The online estimator that the node and the offline tools share."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from dq_slam import kernels
from dq_slam._solve import EMPTY, Result
from dq_slam._update import Anchor, Inputs, LastUpdate
from dq_slam.graph import (
    Edges,
    EdgeState,
    Graph,
    GraphError,
    GraphStore,
    Key,
    Rows,
    as_keys,
    check_edges,
    check_fixes,
    check_gravity,
    check_points,
    check_pose,
)
from dq_slam.reduction import FEWEST_POSES, Reduction
from dq_slam.solver import Options, Problem, Solution, check_options, same_values

__all__ = ["Backend"]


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
        self._store = GraphStore(bool(planar), map_frame)
        self._measured = Rows(8)
        self._anchor: Anchor | None = None
        self._holds_anchor = False  # also against priors
        self._result, self._solved = EMPTY, Inputs()
        self._warnings: tuple[str, ...] = ()
        self._reduction = None
        if max_poses is not None:
            if not isinstance(max_poses, Integral) or max_poses < FEWEST_POSES:
                expected = f"None or a whole number of at least {FEWEST_POSES}"
                raise GraphError(f"max_poses: expected {expected}, got {max_poses!r}")
            make = partial(Backend, planar, map_frame=map_frame)
            self._reduction = Reduction(int(max_poses), make, self._update_in_its_place)
        self._solution = EMPTY.solution(self._store.snapshot(), self._options())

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
        return self._add(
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
        return self._add(check_fixes(*given, *self._space))

    def add_gravity(self, keys: Iterable[Key], up: ArrayLike, stddev: ArrayLike) -> np.ndarray:
        """Take m measurements of the vertical. Ids and errors are as in `add_edges`.

        Args:
            keys: The m poses. A planar one is level already, so this adds nothing to it.
            up: (m, 3) the upward direction in each pose's axes, of any length. It is what an
                accelerometer at rest reads.
            stddev: The error of that direction about each horizontal axis, in radians: one for
                all, or (m,).
        """
        return self._add(check_gravity(keys, up, stddev, *self._space))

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
        return self._add(check_points(keys, landmarks, positions, covariances, *self._space))

    def remove_edges(self, ids: Iterable[int]) -> None:
        """Take edges back, from the next update on. Their poses stay, and no other id changes.

        Raises:
            GraphError: No edge has one of the ids. None is then removed.
        """
        self._store.set_state(ids, EdgeState.REMOVED)

    def trust_edges(self, ids: Iterable[int]) -> None:
        """Say that edges are true, so that robust mode never rejects them.

        Raises:
            GraphError: No edge has one of the ids, or it was removed. None is then trusted.
        """
        self._store.set_state(ids, EdgeState.TRUSTED)

    def anchor(self, key: Key, pose: ArrayLike = (0, 0, 0, 0, 0, 0, 1)) -> None:
        """Hold a key at a pose from the next update that has it. Priors overrule this.

        Until then, the first key heard is at the identity.
        """
        self._anchor = as_keys([key], "key")[0], tuple(check_pose(pose, self._store.planar))

    def update(self) -> Solution:
        """Return the optimum of all the edges so far. Unless a cycle closed, nothing is solved.

        Keys and edges are numbered in the order of their arrival. Each of the solution's warnings
        is logged when it begins.

        Raises:
            GraphError: An option is wrong, or the factor would pass the memory limit. The edges
                are kept.
        """
        before, solution = set(map(_subject, self._warnings)), self._update()
        self._warnings = solution.warnings
        for warning in solution.warnings:
            if _subject(warning) not in before:
                logging.getLogger("dq_slam").warning("%s", warning)
        return solution

    def _update(self) -> Solution:
        options, store = self._options(), self._store
        inputs = Inputs(
            edges=len(store),
            poses=len(store.poses),
            revision=store.revision,
            objective=options.objective,
            anchor=self._known_anchor,
            holds_anchor=self._holds_anchor,
        )
        graph, unchanged = self._graph(), inputs == self._solved
        if not unchanged:
            self._result, self._solved = self._solve(graph, options, inputs), inputs
        solution = self._result.solution(graph, options)
        # The last solution has its factor for covariances, but the caller may have written into it.
        if not (unchanged and same_values(self._solution, solution)):
            self._solution = solution
        return self._solution

    def _solve(self, graph: Graph, options: Options, inputs: Inputs) -> Result:
        problem = Problem.of(graph, options, self._measured.view())
        if self._reduction and problem.size:
            if inputs.objective != self._solved.objective:
                self._reduction.restart()
            return self._reduction.update(graph, problem)
        last = LastUpdate(self._result, self._solved, self._store.poses)
        return last.advance(graph, problem, inputs)

    def _update_in_its_place(self, other: Backend) -> Solution:
        """Update the back end of the kept poses, with this one's options and anchor."""
        for name in (
            "robust",
            "method",
            "loss",
            "threads",
            "memory_limit",
            "_anchor",
            "_holds_anchor",
        ):
            setattr(other, name, getattr(self, name))
        return other._update()

    def _add(self, edges: Edges) -> np.ndarray:
        ids = self._store.add(edges)
        self._measured.extend(kernels.from_poses(edges.measured))
        return ids

    def _graph(self) -> Graph:
        graph = self._store.snapshot(self._known_anchor)
        held = self._holds_anchor and self._known_anchor
        return replace(graph, _fixed=np.array([graph._first])) if held else graph

    def _rename(self, keys: list[str]) -> None:
        """Give the poses these names, in their order. The anchor has to be set again."""
        self._store.rename(keys)
        self._anchor = None
        if self._reduction:
            self._reduction.restart()

    @property
    def _known_anchor(self) -> Anchor | None:
        return self._anchor if self._anchor and self._anchor[0] in self._store.poses else None

    @property
    def _space(self) -> tuple[bool, str | None]:
        return self._store.planar, self._store.map_frame

    def _options(self) -> Options:
        limits = self.threads, self.memory_limit
        return check_options(self.robust, self.method, True, self.loss, *limits)


def _subject(warning: str) -> str:
    """A warning without its counts and names, which change while it lasts."""
    return re.sub(r"[0-9]+", "", warning.split(":")[0])
