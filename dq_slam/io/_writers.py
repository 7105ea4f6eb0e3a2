"""The text of g2o graphs, and of TUM and KITTI trajectories, in chunks of bytes."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Iterator

import numpy as np

from dq_slam import kernels
from dq_slam.algebra import rotation_matrix
from dq_slam.graph import MAP, Graph
from dq_slam.io import _conventions

_CHUNK = 10_000  # lines
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,19}")


def g2o_lines(
    graph: Graph, poses: np.ndarray, rejected: np.ndarray, convention: str
) -> Iterator[bytes]:
    """Vertices at (n, 7) poses, then the edges in order. Rejected edges become comments."""
    scale = _conventions.to_radians(_conventions.SPATIAL_ENTRIES, convention)
    ids = _ids(graph.keys)
    if convention != "g2o" and not graph.planar:
        yield f"{_conventions.CONVENTION_NOTE}{convention}\n".encode()
    if ids is not graph.keys:
        for name, key in zip(ids, graph.keys, strict=True):
            if name != key:
                yield f"{_conventions.KEY_NOTE}{name} {json.dumps(key)}\n".encode()
    if graph.planar:
        vertex, edge, prior = "VERTEX_SE2 {}", "EDGE_SE2 {} {}", "EDGE_PRIOR_SE2 {1}"
        rows, columns = _conventions.PLANAR_ENTRIES
        scale = np.ones(len(rows))
    else:
        vertex, edge, prior = "VERTEX_SE3:QUAT {}", "EDGE_SE3:QUAT {} {}", "EDGE_SE3_PRIOR {1} 0"
        rows, columns = _conventions.SPATIAL_ENTRIES
        if (graph.source == MAP).any():
            yield b"PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1\n"

    for part in _chunks(len(ids)):
        yield _lines(list(map(vertex.format, ids[part])), _numbers(poses[part], graph.planar))
    for index in graph._fixed.tolist():
        yield f"FIX {ids[index]}\n".encode()
    left_out = np.zeros(len(graph.source), dtype=bool)
    left_out[rejected] = True
    for part in _chunks(len(graph.source)):
        ends = zip(graph.source[part].tolist(), graph.target[part].tolist(), strict=True)
        heads = [(prior if a == MAP else edge).format(ids[a], ids[b]) for a, b in ends]
        for index in np.flatnonzero(left_out[part]).tolist():
            heads[index] = "# rejected " + heads[index]
        information = graph.information[part][:, rows, columns] / scale
        yield _lines(heads, np.hstack([_numbers(graph.measured[part], graph.planar), information]))


def tum_lines(keys: list[str], poses: np.ndarray, stamps: np.ndarray | None) -> Iterator[bytes]:
    """Lines of time x y z qx qy qz qw, in time order. Without stamps, ids or rows are the times."""
    if stamps is None:
        exact = all(_INTEGER.fullmatch(key) and len(key) < 16 for key in keys)
        stamps = np.array(keys if exact else range(len(keys)), dtype=float)
    order = np.argsort(stamps, kind="stable")
    for part in _chunks(len(order)):
        times = [repr(stamp).removesuffix(".0") for stamp in stamps[order[part]].tolist()]
        yield _lines(times, poses[order[part]])


def kitti_lines(poses: np.ndarray) -> Iterator[bytes]:
    """Lines of the 3x4 matrix [R t], row by row."""
    for part in _chunks(len(poses)):
        matrices = np.concatenate([rotation_matrix(poses[part]), poses[part, :3, None]], axis=2)
        yield _lines([""] * len(matrices), matrices.reshape(-1, 12))


def _ids(keys: list[str]) -> list[str]:
    """g2o has only integer ids: keys that are integers stay, and the others take the free ones."""
    if all(map(_is_id, keys)):
        return keys
    taken = set(keys)
    free = (name for name in map(str, itertools.count()) if name not in taken)
    return [key if _is_id(key) else next(free) for key in keys]


def _is_id(key: str) -> bool:
    return _INTEGER.fullmatch(key) is not None and (len(key) < 20 or abs(int(key)) < 2**64)


def _numbers(poses: np.ndarray, planar: bool) -> np.ndarray:
    """Poses as a line states them: x y yaw if planar."""
    if not planar:
        return poses
    z, w = poses[:, 5], poses[:, 6]
    return np.column_stack([poses[:, :2], np.arctan2(2 * z * w, w * w - z * z)])


def _chunks(count: int) -> Iterator[slice]:
    return (slice(start, start + _CHUNK) for start in range(0, count, _CHUNK))


def _lines(heads: list[str], values: np.ndarray) -> bytes:
    """Each head, then its row in the fewest digits that read back as the same numbers."""
    return kernels.format_text("\n".join(heads).encode(), values)
