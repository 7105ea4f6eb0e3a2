"""Edges with no information. They cost nothing, yet one may be all that places a pose."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.solver._gauge import Anchors, Gauge
from dq_slam.solver._problem import Problem


class Informed(NamedTuple):
    """A problem in which every usable edge has information."""

    problem: Problem
    usable: np.ndarray  # (m,) bool
    unconstrained: np.ndarray  # the poses that hang on an edge with none


def informed_edges(problem: Problem, anchors: Anchors) -> Informed:
    """Keep an edge with no information only where it joins two components, and give it some.

    Such an edge lies on no cycle, so the optimum meets it exactly whatever weight it has.
    """
    translation, rotation = problem.precisions
    usable = translation + rotation > 0
    if usable.all():
        return Informed(problem, usable, np.empty(0, np.intp))
    informed = problem.select(usable)
    # Priors tie components to each other through the map frame, here one more pose.
    source = np.where(problem.source < 0, problem.size, problem.source)
    order = np.argsort(~usable, kind="stable")
    joins = kernels.label_components(problem.size + 1, source[order], problem.target[order])[1]
    blank = order[joins & ~usable[order] & (problem.source[order] >= 0)]
    information = problem.information.copy()
    information[blank] = np.diag(np.median(problem.weights, axis=1).clip(1e-6).repeat(3))
    usable[blank] = True
    ends = problem.source, problem.target
    problem = Problem(
        problem.size, *ends, problem.measured, information, problem.planar, problem.options
    )

    gauge = Gauge(problem.select(usable), anchors)
    tied = np.concatenate([gauge.held, informed.target[informed.priors]])
    return Informed(
        problem, usable, np.flatnonzero(~np.isin(informed.component, informed.component[tied]))
    )
