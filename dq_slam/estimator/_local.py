"""Between two whole solves, keep the map by solving only the neighbourhood of the new edges."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from dq_slam import kernels
from dq_slam.estimator._nearby import Nearby, Part, edges_of
from dq_slam.estimator._solve import Result
from dq_slam.graph import (
    EdgeState,
    FrozenGraph,
    Graph,
    PagedRows,
    Pages,
    Rows,
    is_removed,
    select_edges,
)
from dq_slam.robust import Judge, with_readings
from dq_slam.solver import (
    SQUARED,
    Anchors,
    Gauge,
    Neighbourhood,
    Options,
    Problem,
    Solution,
    Stage,
    StageLog,
    deferred_solution,
)

_DEBT = 8e-4  # of chi2: the most that the doubts of all updates since a whole solve may add up to
_SHARE = 0.25  # of that, which one update may take
_DOUBT = 0.02  # the most for one update: it moves no pose by over a seventh of its deviation
_DRIFT = 1.5  # a factor by which chi2 for each cycle may change, before the warnings are renewed
_FAR = np.cos(np.pi / 16)  # of half a new edge's angle to the map, past which the BCD has to run
_FREE, _DRIFTING, _FIXED = 0, 1, 2  # how the gauge holds a pose


@dataclass(frozen=True, eq=False)
class FrozenMap:
    """The map after one update. It makes what is asked of it, on any thread."""

    base: Result  # of the last whole solve
    graph: FrozenGraph
    poses: Pages
    component: np.ndarray
    readings: Pages | None
    chi2: float
    stages: tuple[Stage, ...]
    options: Options

    @cached_property
    def result(self) -> Result:
        """All of it, as a whole solve gives it."""
        found = self.base._replace(
            estimate=self.base.estimate._replace(poses=self.poses.whole(), chi2=self.chi2),
            component=self.component,
            stages=self.stages,
        )
        if not self.readings or not found.findings:
            return found
        findings = with_readings(found.findings, self.readings)
        return found._replace(findings=findings, rejected=findings.rejected)

    def solution(self, options: Options) -> Solution:
        """The user's copy, whose arrays are made when they are first read."""
        return deferred_solution(
            self,
            chi2=self.chi2,
            stages=self.stages,
            converged=self.base.estimate.converged,
            warnings=(*self.base.warnings, *self.base.warnings_of_parts()),
            _options=options.silent(),
        )

    def make(self, name: str) -> dict[str, Any]:
        """A solution's field with this name, and any others that come with it."""
        if name == "poses":
            return {name: kernels.to_poses(self.poses.whole())}
        whole = self.result.solution(self.graph.graph(), self.options)
        return {each.name: getattr(whole, each.name) for each in fields(whole)}

    def index(self, key: str) -> int | None:
        """That of a pose, if the map has it."""
        return self.graph.index(key)

    def place(self, index: int) -> tuple[np.ndarray, int, bool]:
        """A (7,) pose, its component, and whether that is in the map."""
        component = int(self.component[index])
        pose = kernels.to_poses(self.poses.row(index)[None])[0]
        return pose, component, bool(self.base.in_map[component])


class LocalMap:
    """Goes on from a whole solve of a graph with no point landmarks, until `advance` declines."""

    def __init__(self, base: Result, graph: Graph, options: Options, nearby: Nearby) -> None:
        self._base, self._nearby, self._chi2 = base, nearby, base.estimate.chi2
        self._poses, self._component = PagedRows(base.estimate.poses), Rows(dtype=np.int32)
        self._component.extend(base.component)
        self._judge = base.judged and base.findings and Judge(base.judged, graph, base.findings)
        self._may_solve = options.method == "sparse" and (
            self._judge.is_sure if self._judge else not (options.robust or options.loss)
        )
        usable = ~is_removed(graph)
        if self._judge:
            usable[self._judge.left_out] = False
        self._usable = Rows(dtype=bool)
        self._usable.extend(usable)
        self._debt, self._cycles = 0.0, max(np.count_nonzero(usable) - len(graph.keys), 1)
        self._fit = self._chi2 / self._cycles
        self._read_gauge(graph, np.flatnonzero(usable & (graph.source < 0)), options)

    def advance(
        self, graph: FrozenGraph, measured: np.ndarray, options: Options
    ) -> FrozenMap | None:
        """Take the new edges. With None, a whole solve has to, and this map is of no more use."""
        log, first = StageLog(), self._usable.count
        ids = np.arange(first, len(measured))
        ends = [graph.arrays[name][first:] for name in ("source", "target")]
        new = edges_of(graph, measured, ids, options, graph.size, ends)
        informed = new.precisions.any(axis=0)
        closing = self._attach(graph, new, informed)
        if closing is None or (self._judge and not self._judge.add(new, closing & informed)):
            if closing is None or (closing & informed).any():
                return None
        self._usable.extend(informed)
        self._nearby.extend(graph)
        if not (closing := closing & informed).any():
            log.add("composition", self._chi2, 0)
        elif steps := self._close(graph, measured, new, closing):
            log.add("neighbourhood", self._chi2, steps)
        else:
            return None
        readings = self._judge and self._judge.readings
        arrays = self._poses.frozen(), self._component.view(), readings and readings.frozen()
        return FrozenMap(self._base, graph, *arrays, self._chi2, tuple(log.stages), options)

    def _read_gauge(self, graph: Graph, ids: np.ndarray, options: Options) -> None:
        """Find the poses that are held, and what the priors with these ids say of each component."""
        base, count = self._base, len(graph.keys)
        priors = Problem.of(select_edges(graph, ids), options)
        priors = priors.select(priors.precisions.any(axis=0))
        priors.component = base.component
        gauge, holds = Gauge(priors, Anchors.of(graph)), np.zeros(count, np.int8)
        holds[gauge.drifting(base.estimate.poses)], holds[gauge.held] = _DRIFTING, _FIXED
        self._holds = Rows(dtype=np.int8)
        self._holds.extend(holds)
        self._has_priors, self._is_located = np.zeros((2, len(base.in_map)), bool)
        self._has_priors[base.component[priors.target]] = True
        self._is_located[base.component[priors.target[_locates(priors)]]] = True

    def _attach(self, graph: FrozenGraph, new: Problem, informed: np.ndarray) -> np.ndarray | None:
        """Compose the new poses on. Return a mask of the other edges, or None if parts change."""
        source, target, successor = new.source, new.target, graph.successor
        is_link = (successor[source] == target) | (successor[target] == source)
        count = graph.size - self._poses.count
        found = kernels.attach(self._poses.view(), count, source, target, new.measured, is_link)
        if found is None or not (informed | found[2]).all():
            return None
        poses, roots, closing = found
        self._poses.extend(poses)
        self._component.extend(self._component.view()[roots])
        self._holds.extend([_FREE] * count)
        own, priors = self._component.view()[target], source < 0
        if priors.any():
            placed = np.where(_locates(new), self._is_located[own], self._has_priors[own])
            if not placed[priors & informed].all():
                return None
        return closing if (priors | (own == self._component.view()[source])).all() else None

    def _close(
        self, graph: FrozenGraph, measured: np.ndarray, new: Problem, closing: np.ndarray
    ) -> int:
        """Widen the part that is solved until the rest hardly matters. Return its steps, or 0."""
        errors = new.edges.relative(self._poses.view())[:, :4] * new.measured[:, :4]
        is_far = (np.abs(errors.sum(axis=1)) < _FAR) & (new.source >= 0) & closing
        if not self._may_solve or is_far.any():
            return 0
        room = _DEBT * self._chi2
        allowed = min(_DOUBT, _SHARE * room, room - self._debt)
        seeds, usable = (
            np.concatenate([new.source[closing], new.target[closing]]),
            self._usable.view(),
        )
        budgets = self._nearby.budgets(len(closing))
        for budget in budgets if allowed > 0 else budgets[-1:]:
            if budget > len(usable) and (self._nearby.is_dense or self._has_priors.any()):
                return 0
            part = self._nearby.around(graph, measured, seeds, budget, usable, new.options)
            steps = self._solve(graph, part, len(usable) - len(closing), allowed, budget)
            if steps is not None:
                self._cycles += np.count_nonzero(closing)
                is_usual = self._fit / _DRIFT <= self._chi2 / self._cycles <= self._fit * _DRIFT
                return steps * is_usual
        return 0

    def _solve(
        self, graph: FrozenGraph, part: Part, first: int, allowed: float, budget: int
    ) -> int | None:
        """Solve a part whose ids from `first` on are new. Return None if it is too small."""
        problem, case, holds = part.problem, None, self._holds.view()[part.poses]
        if self._judge:
            states = graph.arrays["_states"]
            trusted = part.ids < 0 if states is None else states[part.ids] == EdgeState.TRUSTED
            if not (case := self._judge.case(problem, part.ids, trusted, first)):
                return 0
            problem = case.problem
        fixed, rim = holds == _FIXED, holds == _DRIFTING
        rim[part.inner :] = True
        if is_whole := not rim.any():
            self._nearby.is_dense = bool(problem.affordable_iterations)
            if self._nearby.is_dense or not fixed.any():
                return 0
        local = Neighbourhood(problem, self._poses.view()[part.poses], fixed, rim)
        loss, new = (
            (case.first_loss(local.chi2), case.new) if case else (SQUARED, part.ids >= first)
        )
        if (doubt := local.doubt(loss, new)) > max(allowed, 0):
            return None
        tolerance, before = (
            _SHARE * min(_DOUBT, _SHARE * _DEBT * self._chi2),
            local.chi2[~new].sum(),
        )
        if case:
            change = case.settle(local, part.poses, loss, tolerance)
        else:
            change = local.chi2.sum() - before if local.descend(loss, tolerance) else None
        if change is None:
            return 0
        self._poses.overwrite(part.poses[: part.inner], local.poses[: part.inner])
        self._chi2 += float(change)
        self._debt = (
            0.0 if len(part.poses) == self._poses.count and is_whole else self._debt + doubt
        )
        self._nearby.note(
            len(part.ids) if not is_whole else 0, doubt / allowed if allowed > 0 else 0
        )
        return local.steps


def _locates(problem: Problem) -> np.ndarray:
    """(m,) whether each edge measures x or y, as gravity and a height do not."""
    return (
        problem.information[:, 0, 0] + problem.information[:, 1, 1]
        > problem.information[:, 2, 2] * 1e-6
    )
