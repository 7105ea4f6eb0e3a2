"""The map after an update that made no pass over the whole graph."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from dq_slam import kernels
from dq_slam.estimator._solve import Result
from dq_slam.graph import FrozenGraph, Pages
from dq_slam.robust import with_readings
from dq_slam.solver import Options, Solution, Stage, deferred_solution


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

    def part(self, *found: np.ndarray) -> tuple[Solution, np.ndarray]:
        """A solution of some poses, given with their edges' ids and two ends; and those poses."""
        poses, ids, source, target = found
        graph, findings = self.graph.part(poses, ids, source, target), self.base.findings
        if findings:
            shares = [self.readings.row(k)[:2] for k in ids.tolist()] if self.readings else []
            findings = findings._replace(shares=np.reshape(shares, (-1, 2)).T)
        rows = np.array([self.poses.row(index) for index in poses.tolist()])
        estimate, one = self.base.estimate._replace(poses=rows), np.zeros(len(poses), np.int32)
        result = Result(estimate, one, np.ones(1, bool), findings=findings)
        return result.solution(graph, self.options), poses

    def make(self, name: str) -> dict[str, Any]:
        """A solution's field with this name, and any others that come with it."""
        if name == "poses":
            return {name: kernels.to_poses(self.poses.whole())}
        if name == "rejected" and not self.readings:
            return {name: self.base.rejected.copy()}
        if name == "rejected" and self.readings and self.base.findings:
            return {name: with_readings(self.base.findings, self.readings).rejected}
        whole = self.result.solution(self.graph.graph(), self.options)
        return {each.name: getattr(whole, each.name) for each in fields(whole)}

    def index(self, key: str) -> int | None:
        """That of a pose, if the map has it."""
        return self.graph.find(key)

    def place(self, index: int) -> tuple[np.ndarray, int, bool]:
        """A (7,) pose, its component, and whether that is in the map."""
        component = int(self.component[index])
        pose = kernels.to_poses(self.poses.row(index)[None])[0]
        return pose, component, bool(self.base.in_map[component])
