"""Where a graph's poses are before it is solved."""

from __future__ import annotations

import numpy as np

from dq_slam.algebra import compose, invert
from dq_slam.graph import MAP, Graph, details, is_odometry, is_removed

_IDENTITY = np.array([0.0, 0, 0, 0, 0, 0, 1])


def unsolved_vertices(graph: Graph) -> np.ndarray:
    """(n + l, 7) the `unsolved_poses`, then each landmark at its vertex or its first sighting."""
    vertices, count = with_landmarks(graph, unsolved_poses(graph)), len(graph.keys)
    if graph.landmarks and (given := details(graph).vertices) is not None:
        given = given[count:]
        vertices[count:] = np.where(np.isnan(given), vertices[count:], given)
    return vertices


def with_landmarks(graph: Graph, poses: np.ndarray) -> np.ndarray:
    """Append to (n, 7) poses each landmark, where its first edge puts it."""
    if len(poses) == len(graph.keys) + len(graph.landmarks):
        return poses
    edges = np.flatnonzero(graph.target >= len(poses))
    edges = edges[np.unique(graph.target[edges], return_index=True)[1]]
    observers = np.vstack([poses, _IDENTITY])[graph.source[edges]]
    return np.vstack([poses, compose(observers, graph.measured[edges])])


def unsolved_poses(graph: Graph, origins: np.ndarray | None = None) -> np.ndarray:
    """The (n, 7) vertices of a graph that has them all; otherwise its dead reckoning.

    Dead reckoning chains the odometry, and crosses a gap in it by the earliest other edge. Each
    component starts with its first pose at that row of (n, 7) `origins`, or else at its vertex.
    """
    vertices = details(graph).vertices
    given = None if vertices is None else vertices[: len(graph.keys)]
    if given is not None and not np.isnan(given).any():
        return given
    if origins is None:
        origins = np.tile(_IDENTITY, (len(graph.keys), 1))
        if given is not None:
            origins = np.where(np.isnan(given), origins, given)

    parent, edge = _spanning_forest(graph)
    top = len(parent)  # the frame that the components' first poses hang from
    poses = np.vstack([origins[:top], _IDENTITY])
    child = np.flatnonzero(parent != top)
    step = graph.measured[edge[child]]
    poses[child] = np.where((graph.target[edge[child]] == child)[:, None], step, invert(step))
    parent = np.append(parent, top)
    while (parent != top).any():  # each pass doubles how far up the tree a pose is known from
        poses, parent = compose(poses[parent], poses), parent[parent]
    return poses[:top]


def _spanning_forest(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """Each pose's parent (n for a component's first pose), and the edge that joins the two."""
    from scipy.sparse import csgraph, csr_matrix

    count = len(graph.keys)
    order = np.argsort(~is_odometry(graph), kind="stable")
    between_poses = (graph.source != MAP) & (graph.target < count)
    order = order[(between_poses & ~is_removed(graph))[order]]
    ends = np.sort([graph.source[order], graph.target[order]], axis=0).astype(np.int64)
    pairs, rank = np.unique(ends[0] * count + ends[1], return_index=True)
    # An edge weighs its rank. Heavier ones from every pose to an added root join the components.
    weights = np.concatenate([rank, len(order) + np.arange(count)]) + 1.0
    rows = np.concatenate([pairs // count, np.arange(count)]).astype(np.int32)
    columns = np.concatenate([pairs % count, np.full(count, count)]).astype(np.int32)
    joined = csr_matrix((weights, (rows, columns)), shape=(count + 1, count + 1))
    tree = csgraph.minimum_spanning_tree(joined).tocoo()
    parent = csgraph.breadth_first_order(tree, count, directed=False)[1]
    edge = np.zeros(count, dtype=np.intp)
    real = tree.data <= len(order)
    a, b = tree.row[real], tree.col[real]
    edge[np.where(parent[a] == b, a, b)] = order[tree.data[real].astype(np.intp) - 1]
    return parent[:count], edge
