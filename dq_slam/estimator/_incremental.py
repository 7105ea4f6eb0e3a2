"""The online step: compose the new poses on to the last result, and solve only if it must."""

from __future__ import annotations

import logging
import re
from bisect import bisect_left
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.estimator._frozen import FrozenMap
from dq_slam.estimator._growth import Growth, grow, grow_between
from dq_slam.estimator._local import LocalMap
from dq_slam.estimator._nearby import Nearby
from dq_slam.estimator._solve import EMPTY, Result, WarmStart, optimise
from dq_slam.graph import Anchor, CheckedEdges, Graph, GraphStore, Rows, is_odometry
from dq_slam.solver import (
    Anchors,
    Gauge,
    Options,
    Problem,
    Solution,
    StageLog,
    same_values,
)


class Version(NamedTuple):
    """All that a result depends on."""

    edges: int = 0
    poses: int = 0
    revision: int = 0  # of the removed and trusted edges, and of the keys
    objective: tuple[object, ...] = ()
    anchor: Anchor | None = None

    def extends(self, earlier: Version) -> bool:
        """Whether the earlier result still holds for the edges that it had."""
        fixed, was_fixed = (bool(each and each.is_fixed) for each in (self.anchor, earlier.anchor))
        same_objective = not earlier.edges or self.objective == earlier.objective
        return self.revision == earlier.revision and fixed == was_fixed and same_objective


class Step(Enum):
    """What an update has to do once the new poses are composed on, the cheapest first."""

    KEEP = auto()
    PLACE = auto()  # move whole components to their anchors
    REFINE = auto()  # solve from these poses, and from robust mode's decisions so far
    DECIDE_ANEW = auto()  # solve from these poses alone


class IncrementalSolver:
    """A graph of checked edges that grows, and its optimum.

    Attributes:
        anchor: It counts from the first update that has its key.
    """

    def __init__(self, planar: bool, map_frame: str | None) -> None:
        self.store, self._nearby = GraphStore(planar, map_frame), Nearby()
        self._result: Result | FrozenMap = EMPTY
        self._local: LocalMap | None = None
        self.anchor: Anchor | None = None
        self._measured, self._solved = Rows(8), Version()
        self._graph = self.store.frozen()  # of the last update
        self._solution: Solution | None = None
        self._logged: set[str] = set()

    @property
    def result(self) -> Result:
        """That of the last update."""
        return self._result if isinstance(self._result, Result) else self._result.result

    @property
    def has_only_grown(self) -> bool:
        """Whether the last update left the components, and how each is placed, as they were."""
        return self._local is not None

    def around(self, pose: int, budget: int) -> tuple[Solution, np.ndarray] | None:
        """The last update's map near a pose as a solution of its own, and its poses' indices.

        It has about `budget` edges, and begins with that pose. It is None where the whole map is
        little larger, and after a whole solve.
        """
        if not self._local or isinstance(self._result, Result) or len(self.store) < 4 * budget:
            return None
        return self._result.part(*self._local.around(self._result.graph, pose, budget))

    def add(self, edges: CheckedEdges) -> np.ndarray:
        """Append edges and return their ids, or raise a GraphError and append none."""
        ids = self.store.add(edges)
        self._measured.extend(kernels.from_poses(edges.measured))
        return ids

    def rename(self, keys: list[str]) -> None:
        """Give the poses these keys, in their order. The anchor has to be set again."""
        self.store.rename(keys)
        self.anchor = None

    def graph(self) -> Graph:
        """The graph so far."""
        return self.store.frozen(self._known_anchor()).graph()

    def update(self, options: Options) -> Solution:
        """The optimum of the graph so far. Each of its warnings is logged when it begins."""
        solution, logged = self.solve(options), self._logged
        self._logged = set(map(_subject, solution.warnings))
        for warning in solution.warnings:
            if _subject(warning) not in logged:
                logging.getLogger("dq_slam").warning("%s", warning)
        return solution

    def solve(self, options: Options) -> Solution:
        """The optimum of the graph so far, with nothing logged."""
        store, anchor = self.store, self._known_anchor()
        now = Version(len(store), len(store.poses), store.revision, options.objective, anchor)
        if now != self._solved:
            if not self._advance_nearby(options, now):
                self._local, graph = None, self.graph()
                problem = Problem.of(graph, options, self._measured.view())
                self._result = self._advance(graph, problem, now)
                self._graph = store.frozen(anchor)
            self._solved, self._solution = now, None
        if isinstance(self._result, Result):
            solution = self._result.solution(self._graph.graph(), options)
        else:
            solution = self._result.solution(options)
        # The last solution has its factor for covariances, but the caller may have written into it.
        if self._solution is None or not same_values(self._solution, solution):
            self._solution = solution
        return self._solution

    def _advance_nearby(self, options: Options, now: Version) -> bool:
        """Update without a pass over the whole graph, if that can be done."""
        solved, local, self._local = self._solved, self._local, None
        if not solved.edges or not now.extends(solved) or now.anchor != solved.anchor:
            return False
        graph = self.store.frozen(now.anchor)
        if graph.landmarks or (not local and self.result.unconstrained):
            return False
        if not local and isinstance(self._result, Result):
            local = LocalMap(self._result, self._graph.graph(), options, self._nearby)
        if not local or not (frozen := local.advance(graph, self._measured.view(), options)):
            return False
        self._local, self._result = local, frozen
        return True

    def _advance(self, graph: Graph, problem: Problem, now: Version) -> Result:
        log, settled = StageLog(), self._solved.edges
        if not now.extends(self._solved) or not problem.size:
            return optimise(graph, problem, None, log)
        new = problem.select(slice(settled, None))
        growth, informed = self._compose(graph, new), new.precisions.max(axis=0) > 0
        step = self._choose_step(graph, problem, growth, informed, now.anchor)
        if step in (Step.KEEP, Step.PLACE):
            return self._composed_result(graph, problem, growth, step, log)
        closing = settled + np.flatnonzero(growth.closing & informed)
        judged = self.result.judged
        decisions = judged.decisions if judged and step is Step.REFINE else None
        warm = WarmStart(growth.poses, settled, closing, decisions)
        return optimise(graph, problem, warm if settled else None, log)

    def _compose(self, graph: Graph, new: Problem) -> Growth:
        """The last result's poses, with those that the new edges bring."""
        poses = self.result.estimate.poses
        component = self.result.component
        known = self._solved.poses
        preferred = None
        if (new.options.robust or new.options.loss) and not _is_a_chain(new, known):
            preferred = is_odometry(graph)[self._solved.edges :]
        if not graph.landmarks:
            return grow(new, poses, component, preferred)
        old = np.r_[:known, len(graph.keys) + np.arange(len(poses) - known)]
        return grow_between(new, poses, component, old, preferred)

    def _choose_step(
        self,
        graph: Graph,
        problem: Problem,
        growth: Growth,
        informed: np.ndarray,
        anchor: Anchor | None,
    ) -> Step:
        """`informed` says which of the new edges have any information."""
        closes = (growth.closing & informed).any()
        # Edges with no information are used only where nothing else joins their ends.
        if not (informed | growth.closing).all():
            return Step.DECIDE_ANEW
        if self.result.unconstrained and (closes or growth.merged or graph.landmarks):
            return Step.DECIDE_ANEW
        if growth.merged and len(problem.priors):  # they may contradict the edge that merged them
            return Step.DECIDE_ANEW
        if closes:
            return Step.REFINE
        if growth.merged or anchor != self._solved.anchor or not self._solved.edges:
            return Step.REFINE if len(problem.priors) else Step.PLACE
        return Step.KEEP

    def _composed_result(
        self, graph: Graph, problem: Problem, growth: Growth, step: Step, log: StageLog
    ) -> Result:
        last, poses = self.result, growth.poses
        if step is Step.PLACE:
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
        loose, known, index = self.result.unconstrained, self._solved.poses, self.store.poses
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

    def _known_anchor(self) -> Anchor | None:
        return self.anchor if self.anchor and self.anchor.key in self.store.poses else None


def _is_a_chain(new: Problem, known: int) -> bool:
    """Whether each new edge leads to the next new pose, so that their classes do not matter."""
    in_order = np.array_equal(new.target, np.arange(known, new.size))
    return in_order and bool((new.source < new.target).all())


def _subject(warning: str) -> str:
    """A warning without its counts and names, which change while it lasts."""
    return re.sub(r"[0-9]+", "", warning.split(":")[0])
