"""The edges that a solve uses: not the removed ones, and few of those with no information."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.graph import Graph, details, is_removed
from dq_slam.solver._gauge import Anchors, Gauge
from dq_slam.solver._problem import Problem


class Usable(NamedTuple):
    """A problem in which every edge has information."""

    problem: Problem
    ids: np.ndarray  # of its edges in the graph, ascending
    unconstrained: np.ndarray  # the poses that hang on an edge that had none


def usable_edges(graph: Graph, problem: Problem) -> Usable:
    """Keep an edge with no information only where it joins two components, and give it some.

    Such an edge lies on no cycle, so the optimum meets it exactly whatever weight it has.
    """
    if details(graph).states is None and problem.precisions.all():
        return Usable(problem, np.arange(len(problem.source)), np.empty(0, np.intp))
    present, informed = ~is_removed(graph), problem.precisions.any(axis=0)
    blank = np.flatnonzero(present & ~informed & (problem.source >= 0))
    usable = present & informed
    if len(blank):
        # Priors tie components to each other through the map frame, here one more pose.
        order = np.r_[np.flatnonzero(usable), blank]
        ends = problem.source[order] + 1, problem.target[order] + 1
        blank = blank[kernels.label_components(problem.size + 1, *ends)[1][-len(blank) :]]
    if not len(blank):
        return Usable(problem.select(usable), np.flatnonzero(usable), blank)

    firm, information = problem.select(usable), problem.information.copy()
    information[blank] = np.diag(np.median(problem.weights, axis=1).clip(1e-6).repeat(3))
    usable[blank] = True
    problem = replace(problem, information=information).select(usable)
    tied = np.concatenate([Gauge(problem, Anchors.of(graph)).held, firm.target[firm.priors]])
    loose = np.flatnonzero(~np.isin(firm.component, firm.component[tied]))
    return Usable(problem, np.flatnonzero(usable), loose)
