"""Go on from one result to the next: by composing new poses on, or by a warm or a cold solve."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam._solve import Result, WarmStart, optimise
from dq_slam.graph import Graph
from dq_slam.solver import Anchors, Gauge, Growth, Problem, StageLog, grow, grow_between

Anchor = tuple[str, tuple[float, ...]]  # a key and its pose


class Inputs(NamedTuple):
    """All that a result depends on."""

    edges: int = 0
    poses: int = 0
    revision: int = 0  # of the removed and trusted edges
    objective: tuple[object, ...] = ()
    anchor: Anchor | None = None
    holds_anchor: bool = False


class LastUpdate(NamedTuple):
    """A result, and what it was made from."""

    result: Result
    inputs: Inputs
    rows: Mapping[str, int]  # each pose's row, by its key

    def advance(self, graph: Graph, problem: Problem, inputs: Inputs) -> Result:
        """Compose the new poses on to the last result, and solve if that is not enough."""
        log = StageLog()
        last, settled = self.inputs, self.inputs.edges
        revised = (inputs.revision, inputs.holds_anchor) != (last.revision, last.holds_anchor) or (
            settled and inputs.objective != last.objective
        )
        if revised or not problem.size:
            return optimise(graph, problem, None, log)
        new = problem.select(slice(settled, None))
        growth, informed = self._grow(graph, new), new.precisions.any(axis=0)
        closing = settled + np.flatnonzero(growth.closing & informed)
        # Which edges with no information are needed may change, and robust mode then starts again.
        loose = bool(self.result.unconstrained)
        reshaped = loose and bool(len(closing) or growth.merged or graph.landmarks)
        reshaped |= not (informed | growth.closing).all()
        regauged = growth.merged or inputs.anchor != last.anchor or not settled
        if len(closing) or reshaped or (regauged and len(problem.priors)):
            # Priors can contradict the edge that joined two components.
            anew = reshaped or (growth.merged and len(problem.priors))
            decisions = None if anew else self.result.decisions
            warm = WarmStart(growth.poses, settled, closing, decisions)
            return optimise(graph, problem, warm if settled else None, log)
        return self._composed(graph, problem, growth, regauged, log)

    def _grow(self, graph: Graph, new: Problem) -> Growth:
        """Do `grow` to the last result."""
        poses, component = self.result.estimate.poses, self.result.component
        preferred = None
        if (new.options.robust or new.options.loss) and not _is_a_chain(new, self.inputs.poses):
            preferred = graph._odometry[self.inputs.edges :]
        if not graph.landmarks:
            return grow(new, poses, component, preferred)
        old = np.r_[
            : self.inputs.poses, len(graph.keys) + np.arange(len(poses) - self.inputs.poses)
        ]
        return grow_between(new, poses, component, old, preferred)

    def _composed(
        self, graph: Graph, problem: Problem, growth: Growth, regauged: bool, log: StageLog
    ) -> Result:
        """The result of edges that close no cycle. Only components may have to be placed again."""
        last, poses = self.result, growth.poses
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
        loose, known, index = self.result.unconstrained, self.inputs.poses, self.rows
        if not loose:
            return ()
        new = np.stack([graph.source[self.inputs.edges :], graph.target[self.inputs.edges :]])
        poses, ends = np.unique(new[:, new[0] >= 0], return_inverse=True)
        trees = kernels.label_components(len(poses), *ends.reshape(2, -1))[0]
        at = [bisect_left(loose, pose, key=index.__getitem__) for pose in poses.tolist()]
        held = [
            k < len(loose) and index[loose[k]] == pose for k, pose in zip(at, poses, strict=True)
        ]
        hanging = poses[np.isin(trees, trees[np.array(held, dtype=bool)]) & (poses >= known)]
        return tuple(graph.keys[pose] for pose in hanging.tolist())


def _is_a_chain(new: Problem, known: int) -> bool:
    """Whether each new edge leads to the next new pose, so that their classes do not matter."""
    return np.array_equal(new.target, np.arange(known, new.size)) and bool(
        (new.source < new.target).all()
    )
