"""Read a pose graph from a file."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from dq_slam.graph._graph import Graph
from dq_slam.graph._information import PLANAR_AXES


def load(
    path: str | os.PathLike[str], *, convention: str | None = None, params_file: str | None = None
) -> Graph:
    """Read a g2o file."""
    rows = [row for row in map(str.split, Path(path).read_text().splitlines()) if row]
    edges = [row for row in rows if row[0] in ("EDGE_SE2", "EDGE_SE3:QUAT")]
    vertices = [row for row in rows if row[0] in ("VERTEX_SE2", "VERTEX_SE3:QUAT")]
    planar = edges[0][0] == "EDGE_SE2"
    values = np.array([row[3:] for row in edges], float)
    axes, width = (PLANAR_AXES, 3) if planar else (np.arange(6), 7)
    a, b = (axes[k] for k in np.triu_indices(len(axes)))
    information = np.zeros((len(edges), 6, 6))
    information[:, a, b] = information[:, b, a] = values[:, width:]
    if not planar:
        information[:, 3:] /= 2
        information[:, :, 3:] /= 2
    placed = _lift(np.array([row[2:] for row in vertices], float).reshape(-1, width))
    return Graph.from_edges(
        [row[1] for row in edges],
        [row[2] for row in edges],
        _lift(values[:, :width]),
        information=information,
        planar=planar,
        vertices=dict(zip([row[1] for row in vertices], placed, strict=True)),
    )


def _lift(poses: np.ndarray) -> np.ndarray:
    if poses.shape[1] == 7:
        return poses
    x, y, yaw = poses.T
    return np.column_stack([x, y, 0 * x, 0 * x, 0 * x, np.sin(yaw / 2), np.cos(yaw / 2)])
