"""Faults that front ends make, added to a clean graph."""

from __future__ import annotations

import numpy as np

from dq_slam.algebra import between, compose
from dq_slam.graph import Graph, is_odometry
from dq_slam.simulation._graphs import take


def with_false_closures(
    graph: Graph, poses: np.ndarray, share: float, seed: int, group: int = 1
) -> Graph:
    """Append false closures until they are `share` of all closures.

    Each joins two random poses and copies a true closure's measurement. It leads a group of
    `group` closures between the poses that follow, which agree with it given the true `poses`.
    """
    rng, true = np.random.default_rng(seed), np.flatnonzero(~is_odometry(graph))
    count = max(1, round(len(true) * share / (1 - share) / group))
    a, b = rng.integers(0, len(graph.keys) - group + 1, (2, 4 * count + 20))
    a, b = (ends[np.abs(a - b) > group][:count].repeat(group) for ends in (a, b))
    copied, shift = rng.choice(true, count).repeat(group), np.tile(np.arange(group), count)
    measured = compose(between(poses[a + shift], poses[a]), graph.measured[copied])
    measured = compose(measured, between(poses[b], poses[b + shift]))
    longer = take(graph, np.r_[0 : len(graph.source), copied])
    false = slice(len(graph.source), None)
    longer.source[false], longer.target[false] = a + shift, b + shift
    longer.measured[false] = measured
    return longer
