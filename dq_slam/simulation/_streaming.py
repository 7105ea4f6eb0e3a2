"""Feed a graph to a back end as a robot would."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np

from dq_slam.backend import Backend
from dq_slam.graph import EdgeClass, Graph, edge_classes, is_odometry
from dq_slam.solver import Solution


def batches(graph: Graph, poses_each: int = 10) -> list[np.ndarray]:
    """The edges as a robot would find them: each with its newer pose, odometry first."""
    sighted = edge_classes(graph) == EdgeClass.SIGHTING
    newer = np.where(sighted, graph.source, np.maximum(graph.source, graph.target))
    order = np.lexsort((~is_odometry(graph), newer))
    return np.split(order, np.flatnonzero(np.diff(newer[order] // poses_each)) + 1)


def stream(
    graph: Graph, backend: Backend, poses_each: int = 10
) -> Iterator[tuple[float, Solution]]:
    """Feed a back end the graph's `batches`. Yield each update's seconds and solution."""
    keys = np.array([*graph.keys, "map"])
    for chosen in batches(graph, poses_each):
        ends = keys[graph.source[chosen]].tolist(), keys[graph.target[chosen]].tolist()
        measured, information = graph.measured[chosen], graph.information[chosen]
        start = time.perf_counter()
        backend.add_edges(*ends, measured, information=information)
        solution = backend.update()
        _ = solution.poses  # they are made when they are first read
        yield time.perf_counter() - start, solution
