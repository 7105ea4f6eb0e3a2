"""Between two whole solves, keep the map by solving only the neighbourhood of the new edges."""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from dq_slam import kernels
from dq_slam.estimator._frozen import FrozenMap
from dq_slam.estimator._nearby import Nearby, Part, edges_of
from dq_slam.estimator._solve import Result
from dq_slam.graph import EdgeState, FrozenGraph, Graph, PagedRows, Rows, is_removed, select_edges
from dq_slam.robust import Judge
from dq_slam.solver import (
    SMALL_GRAPH,
    SQUARED,
    Anchors,
    Gauge,
    Neighbourhood,
    Options,
    Problem,
    StageLog,
)

_DEBT = 6e-4  # of chi2: the most that the doubts of all updates since a whole solve may add up to
_SHARE = 0.25  # of that, which one update may take
_DOUBT = 0.03  # the most for one update: it leaves no pose off by a fifth of its deviation
# Factors by which chi2 for each cycle may change before a whole solve renews the warnings: while
# there is none, and while one may quote that figure.
_DRIFT, _DRIFT_IF_WARNED = 1.5, 1.03
_FAR = np.cos(np.pi / 16)  # of half a new edge's angle to the map, past which the BCD has to run
_FREE, _DRIFTING, _FIXED = 0, 1, 2  # how the gauge holds a pose


class _Outcome(Enum):
    SOLVED = auto()
    TOO_SMALL = auto()
    DECLINED = auto()


class LocalMap:
    """Goes on from a whole solve of a graph with no point landmarks, until `advance` declines."""

    def __init__(self, base: Result, graph: Graph, options: Options, nearby: Nearby) -> None:
        self._base, self._nearby, self._chi2 = base, nearby, base.estimate.chi2
        self._poses, self._component = PagedRows(base.estimate.poses), Rows.of(base.component)
        self._judge, usable = None, ~is_removed(graph)
        if base.judged and base.findings:
            self._judge = Judge(base.judged, graph, base.findings)
            usable[self._judge.left_out] = False
        is_weighed = self._judge or not (options.robust or options.loss)
        self._usable, self._may_solve = Rows.of(usable), is_weighed and options.method == "sparse"
        self._debt, self._cycles = 0.0, max(int(usable.sum()) - len(graph.keys), 1)
        self._fit, self._steps = self._chi2 / self._cycles, 0
        self._read_gauge(select_edges(graph, np.flatnonzero(usable & (graph.source < 0))), options)

    def advance(
        self, graph: FrozenGraph, measured: np.ndarray, options: Options
    ) -> FrozenMap | None:
        """Take the new edges. With None, a whole solve has to, and this map is of no more use."""
        log, first = StageLog(), self._usable.count
        ends = [graph.arrays[name][first:] for name in ("source", "target")]
        new = edges_of(graph, measured, np.arange(first, len(measured)), options, graph.size, ends)
        informed = _is_informed(new)
        if (closing := self._attach(graph, new, informed)) is None:
            return None
        self._usable.extend(informed)
        can_test = not self._judge or self._judge.add(new, closing)
        if not closing.any():
            log.add("composition", self._chi2, 0)
        elif can_test and self._may_solve and self._close(graph, measured, new, closing):
            log.add("neighbourhood", self._chi2, self._steps)
        else:
            return None
        readings = self._judge.readings.frozen() if self._judge and self._judge.readings else None
        arrays = self._poses.frozen(), self._component.view(), readings
        return FrozenMap(self._base, graph, *arrays, self._chi2, tuple(log.stages), options)

    def around(self, graph: FrozenGraph, pose: int, budget: int) -> tuple[np.ndarray, ...]:
        """The poses, the edges' ids and their two ends, of a part with about `budget` edges."""
        self._nearby.extend(graph)
        poses, _, *edges = self._nearby.adjacency.around(
            np.array([pose]), budget, self._usable.view()
        )
        return poses, *edges

    def _read_gauge(self, graph: Graph, options: Options) -> None:
        """Find the poses that are held, and what a graph of the priors says of each component."""
        base, priors = self._base, Problem.of(graph, options)
        priors = priors.select(_is_informed(priors))
        priors.component = base.component
        gauge, holds = Gauge(priors, Anchors.of(graph)), np.zeros(len(graph.keys), np.int8)
        holds[gauge.drifting(base.estimate.poses)], holds[gauge.held] = _DRIFTING, _FIXED
        self._holds = Rows.of(holds)
        self._has_priors, self._is_located = np.zeros((2, len(base.in_map)), bool)
        self._has_priors[base.component[priors.target]] = True
        self._is_located[base.component[priors.target[_locates(priors)]]] = True

    def _attach(self, graph: FrozenGraph, new: Problem, informed: np.ndarray) -> np.ndarray | None:
        """Compose the new poses on. Return a mask of the edges that have to be solved for.

        Return None if the components change, or the way in which one is placed.
        """
        source, target, successor = new.source, new.target, graph.successor
        is_link = (successor[source] == target) | (successor[target] == source)
        count = graph.size - self._poses.count
        found = kernels.attach(self._poses.view(), count, source, target, new.measured, is_link)
        if found is None or not (informed | found[2]).all():
            return None
        (poses, roots, closing), priors = found, new.priors
        self._poses.extend(poses)
        self._component.extend(self._component.view()[roots])
        self._holds.extend([_FREE] * count)
        component = self._component.view()
        own, other = component[target], component[source]
        if len(priors):
            other[priors] = own[priors]
            is_placed = np.where(_locates(new), self._is_located[own], self._has_priors[own])
            if not (is_placed | ~informed)[priors].all():
                return None
        return closing & informed if (own == other).all() else None

    def _close(
        self, graph: FrozenGraph, measured: np.ndarray, new: Problem, closing: np.ndarray
    ) -> bool:
        """Widen the part that is solved until the rest hardly matters. Say whether that worked."""
        if self._usable.count < SMALL_GRAPH:  # a whole solve is cheap then, and more exact
            return False
        cosines = (new.edges.relative(self._poses.view()) * new.measured)[:, :4].sum(axis=1)
        if (np.abs(cosines[new.source >= 0]) < _FAR).any():
            return False
        self._nearby.extend(graph)
        room, usable = _DEBT * self._chi2, self._usable.view()
        allowed, first = min(_DOUBT, _SHARE * room, room - self._debt), len(usable) - len(closing)
        seeds = np.concatenate([new.source[closing], new.target[closing]])
        for budget in self._nearby.budgets(len(closing))[0 if allowed > 0 else -1 :]:
            if budget > len(usable) and self._nearby.is_dense:
                break
            part = self._nearby.around(graph, measured, seeds, budget, usable, new.options)
            if (outcome := self._solve(graph, part, first, allowed)) is not _Outcome.TOO_SMALL:
                self._cycles += int(np.count_nonzero(closing))
                drift = _DRIFT_IF_WARNED if self._base.warnings else _DRIFT
                is_usual = self._fit / drift <= self._chi2 / self._cycles <= self._fit * drift
                return outcome is _Outcome.SOLVED and is_usual
        return False

    def _solve(self, graph: FrozenGraph, part: Part, first: int, allowed: float) -> _Outcome:
        """Solve a part whose edges are new from the id `first` on, if its doubt is allowed."""
        problem, case, holds = part.problem, None, self._holds.view()[part.poses]
        fixed, rim, new = holds == _FIXED, holds == _DRIFTING, part.ids >= first
        rim[part.inner :] = True
        if self._judge:
            states = graph.arrays["_states"]
            trusted = part.ids < 0 if states is None else states[part.ids] == EdgeState.TRUSTED
            if not (case := self._judge.case(problem, part.ids, trusted, fixed | rim, first)):
                return _Outcome.DECLINED
            problem, new = case.problem, case.new
        if is_whole := not rim.any():
            self._nearby.is_dense = bool(problem.affordable_iterations)
            if self._nearby.is_dense or not (fixed.any() or len(problem.priors)):
                return _Outcome.DECLINED
        local = Neighbourhood(problem, self._poses.view().take(part.poses, 0), fixed, rim)
        loss, before = case.first_loss(local.chi2) if case else SQUARED, local.chi2[~new].sum()
        if (doubt := local.doubt(loss, new)) > max(allowed, 0):
            return _Outcome.TOO_SMALL
        tolerance = _SHARE * min(_DOUBT, _SHARE * _DEBT * self._chi2)
        if case:
            change = case.settle(local, part.poses, loss, tolerance)
        else:
            change = local.chi2.sum() - before if local.descend(loss, tolerance) else None
        if change is None:
            return _Outcome.DECLINED
        self._poses.overwrite(part.poses[: part.inner], local.poses[: part.inner])
        self._chi2, self._steps = self._chi2 + float(change), local.steps
        self._debt = 0.0 if part.inner == self._poses.count and is_whole else self._debt + doubt
        self._nearby.note(0 if is_whole else int((part.ids < first).sum()), doubt < allowed / 3)
        return _Outcome.SOLVED


def _is_informed(problem: Problem) -> np.ndarray:
    return np.logical_or.reduce(problem.information, (1, 2))


def _locates(problem: Problem) -> np.ndarray:
    """(m,) whether each edge measures x or y, as gravity and a height do not."""
    x, y, z = problem.information.diagonal(0, 1, 2)[:, :3].T
    return x + y > z * 1e-6
