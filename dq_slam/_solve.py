"""Solve a whole graph."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.graph import EdgeState, Graph, GraphError
from dq_slam.robust import Case, Memory, judge_all, judge_new
from dq_slam.solver import (
    Anchors,
    Estimate,
    Estimator,
    Options,
    Problem,
    Progress,
    Solution,
    Stage,
    StageLog,
    Usable,
    check_options,
    usable_edges,
)

_log = logging.getLogger("dq_slam")
_NONE = np.empty(0, np.intp)


class WarmStart(NamedTuple):
    """What an earlier solve leaves to the next."""

    poses: np.ndarray  # with the new poses composed on
    settled: int  # the edges before this id were solved for
    closing: np.ndarray  # the ids of the later edges that did not place a pose
    memory: Memory | None  # of robust mode


class Result(NamedTuple):
    """A solve's result, for n poses and l landmarks. A user gets copies of it, in a `Solution`."""

    estimate: Estimate  # with (n + l, 8) poses
    component: np.ndarray  # (n + l,)
    in_map: np.ndarray  # for each component
    stages: tuple[Stage, ...] = ()
    rejected: np.ndarray = _NONE
    unconstrained: tuple[str, ...] = ()
    memory: Memory | None = None

    def solution(self, graph: Graph, options: Options) -> Solution:
        """Make the user's copy."""
        count, vertices = len(graph.keys), kernels.to_poses(self.estimate.poses)
        return Solution(
            graph=graph,
            poses=vertices[:count],
            chi2=self.estimate.chi2,
            rejected=self.rejected.copy(),
            stages=self.stages,
            piece=self.component[:count].copy(),
            in_map=self.in_map.take(self.component[:count]),
            unconstrained=list(self.unconstrained),
            converged=self.estimate.converged,
            _options=options.silent(),
            _points=vertices[count:, :3],
        )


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
    solution = result.solution(graph, options)
    _warn_of_loose_poses(solution)
    return solution


def optimise(graph: Graph, problem: Problem, warm: WarmStart | None, log: StageLog) -> Result:
    """Solve a graph, given as a problem too, from cold or from an earlier result."""
    if not problem.size:
        return EMPTY
    usable, options = usable_edges(graph, problem), problem.options
    if options.robust:
        estimator, estimate, rejected, memory = _solve_inliers(graph, usable, warm, log)
    else:
        estimator, rejected, memory = Estimator(usable.problem, Anchors.of(graph), log), _NONE, None
        estimate = (
            estimator.warm(warm.poses, usable.ids < warm.settled) if warm else estimator.cold()
        )
    if options.loss and options.refine:
        estimate = estimator.apply_loss(estimate, options.loss)
    names = graph._names if len(usable.unconstrained) else []
    return Result(
        estimate=estimate,
        component=estimator.problem.component,
        in_map=estimator.gauge.in_map,
        stages=tuple(log.stages),
        rejected=rejected,
        unconstrained=tuple(names[index] for index in usable.unconstrained),
        memory=memory,
    )


def _solve_inliers(
    graph: Graph, usable: Usable, warm: WarmStart | None, log: StageLog
) -> tuple[Estimator, Estimate, np.ndarray, Memory]:
    """Find the false edges, and solve the rest."""
    problem, ids, _ = usable
    trusted = graph._in_state(EdgeState.TRUSTED)[ids]
    case = Case(problem, graph._odometry[ids], Anchors.of(graph), trusted)
    sparse = problem.options._replace(method="sparse", refine=True)  # a test needs the optimum
    tested = (
        case
        if problem.options == sparse
        else replace(case, problem=replace(problem, options=sparse))
    )
    if warm and warm.memory:
        fresh = np.searchsorted(ids, warm.closing)
        verdict, memory = judge_new(tested, warm.memory, fresh, warm.poses, log)
    else:
        verdict, memory = judge_all(tested, log)
    if tested is not case:
        verdict = replace(verdict, case=case).finished(log)
    return verdict.estimator, verdict.estimate, ids[~verdict.kept], memory


def _warn_of_loose_poses(solution: Solution) -> None:
    if not solution.in_map.all():
        _log.warning(
            "the graph has %d disconnected pieces, each solved on its own", solution.piece.max() + 1
        )
    if solution.unconstrained:
        count, names = len(solution.unconstrained), ", ".join(solution.unconstrained[:5])
        _log.warning("%d poses are held only by edges with no information: %s", count, names)
