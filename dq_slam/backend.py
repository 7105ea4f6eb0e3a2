"""The online estimator that the node and the offline tools share."""

from __future__ import annotations

import logging
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dq_slam import kernels
from dq_slam._solve import EMPTY, Result, WarmStart, optimise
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
from dq_slam.reduction import CROWDED, FEWEST_POSES, Reduction
from dq_slam.solver import (
    Anchors,
    Gauge,
    Growth,
    Options,
    Problem,
    Solution,
    StageLog,
    check_options,
    grow,
    grow_between,
    same_values,
)

__all__ = ["Backend"]


_Anchor = tuple[str, tuple[float, ...]]  # a key and its pose


class _Inputs(NamedTuple):
    """All that a result depends on."""

    edges: int = 0
    poses: int = 0
    revision: int = 0  # of the removed and trusted edges
    objective: tuple[object, ...] = ()
    anchor: _Anchor | None = None
    holds_anchor: bool = False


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
        self._anchor: _Anchor | None = None
        self._holds_anchor = False  # also against priors
        self._result, self._solved = EMPTY, _Inputs()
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
    ) -> np.ndarray:
        """Take m position fixes, such as GNSS gives. Ids and errors are as in `add_edges`.

        Args:
            keys: The m poses, or point landmarks that have been sighted.
            positions: (m, 3) in the map.
            covariances: (m, 3, 3) in the map's axes.
            lever_arm: (3,) the point that was measured, such as the antenna, in each pose's axes.
        """
        return self._add(check_fixes(keys, positions, covariances, lever_arm, *self._space))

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

        Keys and edges are numbered in the order of their arrival.

        Raises:
            GraphError: An option is wrong, or the factor would pass the memory limit. The edges
                are kept.
        """
        options, store = self._options(), self._store
        inputs = _Inputs(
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

    def _solve(self, graph: Graph, options: Options, inputs: _Inputs) -> Result:
        """Compose the new poses on to the last result, and solve if that is not enough."""
        log, problem = StageLog(), Problem.of(graph, options, self._measured.view())
        last, settled = self._solved, self._solved.edges
        if self._reduction and problem.size:
            return self._reduced(
                self._reduction, graph, problem, inputs.objective != last.objective
            )
        revised = (inputs.revision, inputs.holds_anchor) != (last.revision, last.holds_anchor) or (
            settled and inputs.objective != last.objective
        )
        if revised or not problem.size:
            return optimise(graph, problem, None, log)
        new = problem.select(slice(settled, None))
        growth, informed = self._grow(graph, new), new.precisions.any(axis=0)
        closing = settled + np.flatnonzero(growth.closing & informed)
        # Which edges with no information are needed may change, and robust mode then starts again.
        loose = bool(self._result.unconstrained)
        reshaped = loose and bool(len(closing) or growth.merged or graph.landmarks)
        reshaped |= not (informed | growth.closing).all()
        regauged = growth.merged or inputs.anchor != last.anchor or not settled
        if len(closing) or reshaped or (regauged and len(problem.priors)):
            # Priors can contradict the edge that joined two components.
            anew = reshaped or (growth.merged and len(problem.priors))
            decisions = None if anew else self._result.decisions
            warm = WarmStart(growth.poses, settled, closing, decisions)
            return optimise(graph, problem, warm if settled else None, log)
        return self._composed(graph, problem, growth, regauged, log)

    def _reduced(self, reduction: Reduction, graph: Graph, problem: Problem, anew: bool) -> Result:
        if anew:
            reduction.restart()
        result, before = reduction.update(graph, problem), self._result.reduced
        if result.reduced and result.reduced.crowded and not (before and before.crowded):
            logging.getLogger("dq_slam").warning(CROWDED)
        return result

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
        return other.update()

    def _grow(self, graph: Graph, new: Problem) -> Growth:
        """Do `grow` to the last result."""
        poses, component = self._result.estimate.poses, self._result.component
        preferred = None
        if (self.robust or self.loss) and not _is_a_chain(new, self._solved.poses):
            preferred = graph._odometry[self._solved.edges :]
        if not graph.landmarks:
            return grow(new, poses, component, preferred)
        old = np.r_[
            : self._solved.poses, len(graph.keys) + np.arange(len(poses) - self._solved.poses)
        ]
        return grow_between(new, poses, component, old, preferred)

    def _composed(
        self, graph: Graph, problem: Problem, growth: Growth, regauged: bool, log: StageLog
    ) -> Result:
        """The result of edges that close no cycle. Only components may have to be placed again."""
        last, poses = self._result, growth.poses
        if regauged:
            problem.component = growth.component  # which no removed or rejected edge joins
            gauge = Gauge(problem, Anchors.of(graph))
            poses, in_map = gauge.place(poses), gauge.in_map
        else:
            in_map = np.zeros(growth.component.max() + 1, dtype=bool)
            in_map[growth.renumbered] = last.in_map
        log.add("composition", last.estimate.chi2, 0)
        return last._replace(
            unconstrained=last.unconstrained + self._newly_unconstrained(graph),
            estimate=last.estimate._replace(poses=poses),
            component=growth.component,
            in_map=in_map,
            stages=tuple(log.stages),
        )

    def _newly_unconstrained(self, graph: Graph) -> tuple[str, ...]:
        """The new poses that hang from one that only an edge with no information holds."""
        loose, known, index = self._result.unconstrained, self._solved.poses, self._store.poses
        if not loose:
            return ()
        new = np.stack([graph.source[self._solved.edges :], graph.target[self._solved.edges :]])
        poses, ends = np.unique(new[:, new[0] >= 0], return_inverse=True)
        trees = kernels.label_components(len(poses), *ends.reshape(2, -1))[0]
        at = [bisect_left(loose, pose, key=index.__getitem__) for pose in poses.tolist()]
        held = [
            k < len(loose) and index[loose[k]] == pose for k, pose in zip(at, poses, strict=True)
        ]
        hanging = poses[np.isin(trees, trees[np.array(held, dtype=bool)]) & (poses >= known)]
        return tuple(graph.keys[pose] for pose in hanging.tolist())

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
    def _known_anchor(self) -> _Anchor | None:
        return self._anchor if self._anchor and self._anchor[0] in self._store.poses else None

    @property
    def _space(self) -> tuple[bool, str | None]:
        return self._store.planar, self._store.map_frame

    def _options(self) -> Options:
        limits = self.threads, self.memory_limit
        return check_options(self.robust, self.method, True, self.loss, *limits)


def _is_a_chain(new: Problem, known: int) -> bool:
    """Whether each new edge leads to the next new pose, so that their classes do not matter."""
    return np.array_equal(new.target, np.arange(known, new.size)) and bool(
        (new.source < new.target).all()
    )
