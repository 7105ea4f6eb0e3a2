"""Solve a whole graph."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.graph import Graph, GraphError
from dq_slam.robust import Case, Memory, Verdict, judge_all, judge_new
from dq_slam.solver import (
    Anchors,
    Estimator,
    Options,
    Problem,
    Progress,
    Solution,
    StageLog,
    check_options,
    informed_edges,
)

_log = logging.getLogger("dq_slam")


class WarmStart(NamedTuple):
    """What an earlier solve leaves to the next."""

    poses: np.ndarray  # (n, 8), with the new poses composed on
    settled: int  # the edges before this index were solved for
    closing: np.ndarray  # indices of the later edges that did not place a pose
    memory: Memory | None  # of robust mode


class Solved(NamedTuple):
    """A solution, and what the next solve needs of it."""

    solution: Solution
    poses: np.ndarray  # (n, 8)
    memory: Memory | None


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
    if not graph.keys:
        return empty_solution(graph, options)
    log = StageLog()
    solution = optimise(graph, Problem.of(graph, options), None, log).solution
    if not solution.in_map.all():
        _log.warning(
            "the graph has %d disconnected pieces, each solved on its own", solution.piece.max() + 1
        )
    if solution.unconstrained:
        count, names = len(solution.unconstrained), ", ".join(solution.unconstrained[:5])
        _log.warning("%d poses are held only by edges with no information: %s", count, names)
    return solution


def optimise(graph: Graph, problem: Problem, warm: WarmStart | None, log: StageLog) -> Solved:
    """Solve a graph that has poses."""
    options, anchors = problem.options, Anchors.of(graph)
    problem, usable, unconstrained = informed_edges(problem, anchors)
    problem, edges = problem.select(usable), np.flatnonzero(usable)
    rejected, memory = edges[:0], None
    if options.robust:
        case = Case(problem, graph._odometry[usable], anchors)
        verdict, memory = _judge(case, edges, warm, log)
        estimator, estimate, rejected = verdict.estimator, verdict.estimate, edges[~verdict.kept]
    elif warm is None:
        estimator = Estimator(problem, anchors, log)
        estimate = estimator.cold()
    else:
        estimator = Estimator(problem, anchors, log)
        estimate = estimator.warm(warm.poses, edges < warm.settled)
    if options.loss and options.refine:
        estimate = estimator.apply_loss(estimate, options.loss)
    component = estimator.problem.component
    solution = Solution(
        graph,
        kernels.to_poses(estimate.poses),
        estimate.chi2,
        rejected,
        tuple(log.stages),
        component,
        estimator.gauge.in_map[component],
        [graph.keys[index] for index in unconstrained],
        estimate.converged,
        options,
    )
    return Solved(solution, estimate.poses, memory)


def _judge(
    case: Case, edges: np.ndarray, warm: WarmStart | None, log: StageLog
) -> tuple[Verdict, Memory]:
    """Find the false ones among the graph's `edges`, and solve the rest."""
    options = case.problem.options
    sparse = options._replace(method="sparse", refine=True)  # a verdict needs the optimum
    hearing = case if options == sparse else replace(case, problem=case.problem.under(sparse))
    if warm and warm.memory:
        fresh = np.searchsorted(edges, warm.closing)
        verdict, memory = judge_new(hearing, warm.memory, fresh, warm.poses, log)
    else:
        verdict, memory = judge_all(hearing, log)
    if hearing is not case:
        verdict = replace(verdict, case=case).finished(log)
    return verdict, memory


def empty_solution(graph: Graph, options: Options) -> Solution:
    """The solution of a graph with no poses."""
    none = np.empty(0, np.intp)
    return Solution(graph, np.empty((0, 7)), 0.0, none, (), none, none > 0, [], True, options)
