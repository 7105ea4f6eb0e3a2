"""Solve a whole graph."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.graph import (
    EdgeState,
    Graph,
    GraphError,
    details,
    edge_classes,
    in_state,
    vertex_keys,
    with_details,
)
from dq_slam.robust import HEIGHT, Decisions, Judged, Measurements, decide_all, decide_new, findings
from dq_slam.solver import (
    Anchors,
    Estimate,
    Estimator,
    Findings,
    Gauge,
    Options,
    Problem,
    Progress,
    Reduced,
    Solution,
    Stage,
    StageLog,
    Usable,
    check_options,
    displaced,
    make_solution,
    misfit,
    split_heights,
    usable_edges,
)

_log = logging.getLogger("dq_slam")
_NONE = np.empty(0, np.intp)


class WarmStart(NamedTuple):
    """What an earlier solve leaves to the next."""

    poses: np.ndarray  # with the new poses composed on
    settled: int  # the edges before this id were solved for
    closing: np.ndarray  # the ids of the later edges that did not place a pose
    decisions: Decisions | None  # of robust mode


class Result(NamedTuple):
    """A solve's result, for n poses and l landmarks. A user gets copies of it, in a `Solution`."""

    estimate: Estimate  # with (n + l, 8) poses
    component: np.ndarray  # (n + l,)
    in_map: np.ndarray  # for each component
    stages: tuple[Stage, ...] = ()
    rejected: np.ndarray = _NONE
    unconstrained: tuple[str, ...] = ()
    judged: Judged | None = None
    findings: Findings | None = None
    warnings: tuple[str, ...] = ()  # of the last solve, which composing poses on does not change
    reduced: Reduced | None = None

    def solution(self, graph: Graph, options: Options) -> Solution:
        """Make the user's copy."""
        count, vertices = len(graph.keys), kernels.to_poses(self.estimate.poses)
        return make_solution(
            *(graph, vertices, options.silent(), self.findings, self.reduced),
            chi2=self.estimate.chi2,
            rejected=self.rejected.copy(),
            stages=self.stages,
            piece=self.component[:count].copy(),
            in_map=self.in_map.take(self.component[:count]),
            unconstrained=list(self.unconstrained),
            converged=self.estimate.converged,
            warnings=(*self.warnings, *self.warnings_of_parts()),
        )

    def warnings_of_parts(self) -> Iterator[str]:
        """Those that follow from the components alone."""
        if not self.in_map.all():
            yield f"the graph has {len(self.in_map)} disconnected pieces, each solved on its own"
        if self.unconstrained:
            count, names = len(self.unconstrained), ", ".join(self.unconstrained[:5])
            yield f"{count} poses are held only by edges with no information: {names}"


EMPTY = Result(Estimate(np.empty((0, 8)), 0.0, True), np.empty(0, np.int32), np.empty(0, bool))


def solve(
    graph: Graph,
    *,
    robust: bool = False,
    method: str = "sparse",
    refine: bool = True,
    loss: str | None = None,
    threads: int | None = None,
    memory_limit: float | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Find the poses that fit a graph's edges best. No initial guess is needed or used.

    Args:
        graph: From `load` or `Graph.from_edges`.
        robust: Find false edges and leave them out; they are listed in `Solution.rejected`.
        method: "sparse", or "paper" for Cui and Qi's Algorithm 3 as printed.
        refine: If False, return the completion's own result.
        loss: "huber" or "cauchy", in place of least squares. Its scale comes from the data.
        threads: The most threads to use. The default is one a core, up to four.
        memory_limit: The most bytes that a sparse factor may take. The default is 4 GiB.
        progress: Called with a stage's name and its iteration's number.

    Raises:
        GraphError: An option is wrong, or the factor would pass the memory limit.
    """
    if not isinstance(graph, Graph):
        raise GraphError(f"expected a Graph, as `load` returns, got {type(graph).__name__}")
    options = check_options(robust, method, refine, loss, threads, memory_limit, progress)
    result = optimise(graph, Problem.of(graph, options), None, StageLog())
    warnings = result.warnings + _fixed_pose_warnings(graph, options)
    solution = result._replace(warnings=warnings).solution(graph, options)
    for warning in solution.warnings:
        _log.warning("%s", warning)
    return solution


def solve_quietly(graph: Graph) -> Solution:
    """A robust solve whose warnings are not logged."""
    options = check_options(robust=True)
    return optimise(graph, Problem.of(graph, options), None, StageLog()).solution(graph, options)


def optimise(graph: Graph, problem: Problem, warm: WarmStart | None, log: StageLog) -> Result:
    """Solve a graph, given as a problem too, from cold or from an earlier result."""
    if not problem.size:
        return EMPTY
    usable = usable_edges(graph, problem)
    if problem.options.robust or problem.options.loss:
        result = _solve_robustly(graph, usable, warm, log)
    else:
        result = _solve_least_squares(graph, usable, warm, log)
    names = vertex_keys(graph) if len(usable.unconstrained) else []
    unconstrained = tuple(names[index] for index in usable.unconstrained)
    return result._replace(stages=tuple(log.stages), unconstrained=unconstrained)


def _solve_least_squares(
    graph: Graph, usable: Usable, warm: WarmStart | None, log: StageLog
) -> Result:
    estimator = Estimator(usable.problem, Anchors.of(graph), log)
    estimate = estimator.warm(warm.poses, usable.ids < warm.settled) if warm else estimator.cold()
    warnings = misfit(usable.problem, estimate.chi2)
    return Result(estimate, usable.problem.component, estimator.gauge.in_map, warnings=warnings)


def _solve_robustly(graph: Graph, usable: Usable, warm: WarmStart | None, log: StageLog) -> Result:
    """Weigh the readings and choose the closures. With only a loss, none is then left out."""
    problem, ids, options = usable.problem, usable.ids, usable.problem.options
    if options.method != "sparse" or not options.refine:  # the choice needs the optimum
        problem = replace(problem, options=options._replace(method="sparse", refine=True))
    problem, origin, heights = split_heights(problem)
    ids = ids[origin]
    classes, trusted = edge_classes(graph)[ids], in_state(graph, EdgeState.TRUSTED)[ids]
    classes[heights] = HEIGHT
    edges = Measurements(problem, classes, trusted, Anchors.of(graph), len(graph.keys))
    if warm and warm.decisions:
        fresh = np.flatnonzero(np.isin(ids, warm.closing))
        decisions = decide_new(edges, warm.decisions, fresh, warm.poses, options, log)
    else:
        decisions = decide_all(edges, options, log)
    chi2 = problem.edges.chi2(decisions.estimate.poses)
    left_out = decisions.rejected & options.robust
    found = findings(edges, ids, decisions) if options.robust else None
    rejected = found.rejected if found else _NONE
    used = problem.select(~(left_out & edges.closures))  # the others stay, with little weight
    return Result(
        decisions.estimate._replace(chi2=float(chi2[~np.isin(ids, rejected)].sum())),
        used.component,
        Gauge(used, edges.anchors).in_map,
        rejected=rejected,
        judged=Judged(decisions, ids, classes, edges.chain),
        findings=found,
        warnings=(found.warnings if found else ()) + misfit(used, chi2[~left_out].sum()),
    )


def _fixed_pose_warnings(graph: Graph, options: Options) -> tuple[str, ...]:
    """Two runs that each fix their first pose are forced into one frame, whatever the edges say."""
    vertices, fixed = details(graph).vertices, details(graph).fixed
    if vertices is None or len(fixed) < 2:
        return ()
    held = fixed[(fixed < len(graph.keys)) & ~np.isnan(vertices[fixed, 0])]
    loose = with_details(graph, fixed=_NONE)
    options = options._replace(method="sparse", refine=True)
    free = optimise(loose, Problem.of(loose, options), None, StageLog()).solution(loose, options)
    if not (pairs := displaced(held, vertices, free)):
        return ()
    named = ", ".join(f"{b} by {metres:.3g} m from {a}" for a, b, metres in pairs[:5])
    more = f", and {len(pairs) - 5} more" if len(pairs) > 5 else ""
    return (
        f"the fixed poses contradict the edges, which would move {named}{more}: hold only one "
        "pose, or join two runs with dq-slam merge",
    )
