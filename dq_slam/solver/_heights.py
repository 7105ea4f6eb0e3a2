"""Make a fix's height an edge of its own, so that it can have its own weight."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.graph import height_information
from dq_slam.solver._problem import Problem


class Split(NamedTuple):
    """A problem with the same optimum, in which each height follows the rest of its prior."""

    problem: Problem
    origin: np.ndarray  # the index of each edge in the problem that was split
    heights: np.ndarray  # a mask of the edges that measure a height and nothing else


def split_heights(problem: Problem) -> Split:
    """Split each prior that measures a height and something more."""
    priors, count = problem.priors, len(problem.source)
    if problem.planar or not len(priors):
        return Split(problem, np.arange(count), np.zeros(count, dtype=bool))
    stated = problem.information[priors]
    height = height_information(kernels.to_poses(problem.measured[priors]), stated)
    rest, size = stated - height, np.einsum("kii->k", height)
    both = (size > 0) & (np.einsum("kii->k", rest) > 1e-9 * size)  # more than rounding is left
    origin = np.sort(np.r_[:count, priors[both]])
    split, last = problem.select(origin), np.searchsorted(origin, priors, "right") - 1
    split.information[last[both] - 1], split.information[last[both]] = rest[both], height[both]
    heights = np.zeros(len(origin), dtype=bool)
    heights[last] = size > 0
    return Split(split, origin, heights)
