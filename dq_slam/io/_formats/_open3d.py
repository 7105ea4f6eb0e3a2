"""Read and write the JSON of Open3D's PoseGraph.

Its matrices are listed column by column, and its information has the rotation first. Its edge is
the pose of its source in its target, so the two ends change places here.
"""

from __future__ import annotations

import json
import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from dq_slam.graph import (
    MAP,
    EdgeState,
    Graph,
    GraphError,
    as_poses,
    as_rows,
    details,
    hold_in_plane,
    in_state,
    is_odometry,
    is_removed,
    to_matrices,
    with_state,
)
from dq_slam.io._decoding import LineError, Text

_SWAP = np.s_[:, np.c_[[3, 4, 5, 0, 1, 2]], [3, 4, 5, 0, 1, 2]]


def is_json(text: Text) -> bool:
    """Whether a file begins as JSON does."""
    return text.data[:100].lstrip()[:1] in (b"{", b"[")


def read_open3d(text: Text) -> Graph:
    """An edge that is not `uncertain` is trusted, unless it is odometry."""
    try:
        tree = json.loads(text.data)
    except json.JSONDecodeError as error:
        line = text.numbers[min(error.lineno, len(text.numbers)) - 1]
        raise LineError(line, f"expected JSON: {error.msg}") from None
    except (ValueError, RecursionError) as error:
        raise GraphError(f"expected JSON: {error}") from None
    if not isinstance(tree, dict) or tree.get("class_name") != "PoseGraph":
        raise GraphError('expected the JSON of Open3D, with the "class_name" "PoseGraph"')
    vertices = _poses(tree, "nodes", "pose")
    ends = [_column(tree, "edges", name) for name in ("target_node_id", "source_node_id")]
    for row, end in (each for column in ends for each in enumerate(column)):
        if type(end) not in (int, float) or not 0 <= end < len(vertices) or end % 1:
            raise GraphError(f"edge {row}: expected the index of a node, got {end!r}")
    information = as_rows(_column(tree, "edges", "information"), len(ends[0]), (36,), "information")
    graph = Graph.from_edges(
        map(int, ends[0]),
        map(int, ends[1]),
        _poses(tree, "edges", "transformation"),
        information=information.reshape(-1, 6, 6)[_SWAP],
        vertices=dict(enumerate(vertices)),
    )
    certain = np.array([each.get("uncertain") is False for each in tree["edges"]])
    trusted = np.flatnonzero(certain & ~is_odometry(graph))
    return with_state(graph, trusted, EdgeState.TRUSTED) if len(trusted) else graph


def open3d_lines(graph: Graph, poses: np.ndarray, rejected: np.ndarray) -> Iterator[bytes]:
    """The (n, 7) poses in the order of their keys, and the kept edges between two of them."""
    kept, arms = ~is_removed(graph), details(graph).lever_arms
    kept[rejected] = False
    fits = (graph.source != MAP) & (graph.target < len(poses))
    fits &= arms is None or ~arms.any(axis=1)
    if count := np.count_nonzero(kept & ~fits):
        text = "left out %d edges: Open3D has no priors, point landmarks or lever arms"
        logging.getLogger("dq_slam").warning(text, count)
    rows = np.flatnonzero(kept & fits)
    information = hold_in_plane(graph.information) if graph.planar else graph.information
    columns = {
        "source_node_id": graph.target[rows],
        "target_node_id": graph.source[rows],
        "uncertain": ~(is_odometry(graph) | in_state(graph, EdgeState.TRUSTED))[rows],
        "confidence": np.ones(len(rows)),
        "transformation": _by_column(graph.measured[rows]),
        "information": information[rows][_SWAP].reshape(-1, 36),
    }
    edges = [
        _object("PoseGraphEdge", **dict(zip(columns, values, strict=True)))
        for values in zip(*(each.tolist() for each in columns.values()), strict=True)
    ]
    nodes = [_object("PoseGraphNode", pose=pose) for pose in _by_column(poses).tolist()]
    yield json.dumps(_object("PoseGraph", nodes=nodes, edges=edges)).encode() + b"\n"


def _object(name: str, **fields: Any) -> dict[str, Any]:
    return {"class_name": name, "version_major": 1, "version_minor": 0, **fields}


def _by_column(poses: np.ndarray) -> np.ndarray:
    return to_matrices(poses).transpose(0, 2, 1).reshape(-1, 16)


def _column(tree: dict[str, Any], part: str, name: str) -> list[Any]:
    items = tree.get(part)
    if not items or not isinstance(items, list):
        raise GraphError(f'expected a list of "{part}"')
    for row, item in enumerate(items):
        if not isinstance(item, dict) or name not in item:
            raise GraphError(f'{part[:-1]} {row}: expected a "{name}"')
    return [item[name] for item in items]


def _poses(tree: dict[str, Any], part: str, name: str) -> np.ndarray:
    values = _column(tree, part, name)
    matrices = as_rows(values, len(values), (16,), name).reshape(-1, 4, 4).transpose(0, 2, 1)
    return as_poses(matrices, len(values), name)
