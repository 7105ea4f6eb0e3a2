"""The online estimator that the node and the offline tools share."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dq_slam import kernels
from dq_slam._solve import Solved, WarmStart, empty_solution, optimise
from dq_slam.graph import Graph, GraphStore, Key, Rows, as_keys, check_edges, check_pose
from dq_slam.solver import Anchors, Gauge, Options, Problem, Solution, StageLog, check_options, grow

__all__ = ["Backend"]


class Backend:
    """Takes edges in any order, and keeps the optimum of those so far. Use it from one thread.

    `planar` keeps only x, y and yaw, and an edge from the key `map_frame` is a prior. The other
    arguments are those of `solve`; each is also an attribute that may be set between updates.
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
    ) -> None:
        self.robust, self.method, self.loss = robust, method, loss
        self.threads, self.memory_limit = threads, memory_limit
        self._store = GraphStore(bool(planar), map_frame)
        self._measured = Rows(8)
        self._anchor: tuple[str, tuple[float, ...]] | None = None
        nothing = empty_solution(self._store.snapshot(), self._options())
        self._last = Solved(nothing, np.empty((0, 8)), None)
        self._placed_by: object = None  # the anchor of the last update

    def add_edges(
        self,
        sources: Iterable[Key],
        targets: Iterable[Key],
        poses: ArrayLike,
        covariances: ArrayLike | None = None,
        *,
        information: ArrayLike | None = None,
    ) -> None:
        """Take m edges, as `Graph.from_edges` does. Each one counts, a repeated one too.

        Raises:
            GraphError: An edge is malformed, or a limit is passed. None of the m is then taken.
        """
        store = self._store
        edges = check_edges(
            sources, targets, poses, covariances, information, store.planar, store.map_frame
        )
        store.add(edges)
        self._measured.extend(kernels.from_poses(edges.measured))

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
        log, last, options = StageLog(), self._last.solution, self._options()
        anchor = self._anchor if self._anchor and self._anchor[0] in self._store.index else None
        settled = len(last.graph.source)
        same_cost = options.objective == last._options.objective
        unchanged = settled == len(self._store) and same_cost and anchor == self._placed_by
        if unchanged or not len(self._store):
            return last
        graph = self._snapshot(anchor)
        problem = Problem.of(graph, options, self._measured.view())
        if same_cost or not settled:
            self._last = self._go_on(graph, problem, anchor == self._placed_by, log)
        else:
            self._last = optimise(graph, problem, None, log)
        self._placed_by = anchor
        return self._last.solution

    def _go_on(self, graph: Graph, problem: Problem, same_anchor: bool, log: StageLog) -> Solved:
        """Compose the new poses on to the last solution, and solve if that is not enough."""
        last, poses, memory = self._last
        settled = len(last.graph.source)
        new = problem.select(slice(settled, None))
        poses, component, left = grow(new, poses, last.piece, graph._odometry[settled:])
        simple = same_anchor and not last.piece.any() and not component.any()
        if last.unconstrained or not new.precisions.any(axis=0).all():
            # Which edges with no information count may have changed, so no verdict is carried.
            warm = WarmStart(poses, settled, left[:0], None)
            return optimise(graph, problem, warm if settled else None, log)
        problem.component = component
        if not simple:
            gauge = Gauge(problem, Anchors.of(graph))
            if not len(problem.priors):
                poses = gauge.place(poses)
        if left.any() or (not simple and len(problem.priors)):
            warm = WarmStart(poses, settled, settled + np.flatnonzero(left), memory)
            return optimise(graph, problem, warm if settled else None, log)
        log.add("composition", last.chi2, 0)
        solution = replace(
            last,
            graph=graph,
            poses=kernels.to_poses(poses),
            stages=tuple(log.stages),
            piece=component,
            in_map=np.ones(len(poses), dtype=bool) if simple else gauge.in_map[component],
            _options=problem.options,
        )
        return Solved(solution, poses, memory)

    def _options(self) -> Options:
        limits = self.threads, self.memory_limit
        return check_options(self.robust, self.method, True, self.loss, *limits)

    def _snapshot(self, anchor: tuple[str, tuple[float, ...]] | None) -> Graph:
        if anchor is None:
            return self._store.snapshot()
        graph = self._store.snapshot(self._store.index[anchor[0]])
        vertices = np.full((len(graph.keys), 7), np.nan)
        vertices[graph._first] = anchor[1]
        return replace(graph, _vertices=vertices)
