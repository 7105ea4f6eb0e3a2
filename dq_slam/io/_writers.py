"""The text of g2o graphs, and of TUM and KITTI trajectories, in chunks of bytes."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.algebra import rotation_matrix
from dq_slam.graph import MAP, EdgeState, Graph, details, in_state, to_matrices, vertex_keys
from dq_slam.io import _conventions

_CHUNK = 10_000  # lines
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,19}")
_NOTES = {
    EdgeState.REMOVED: ("# removed ", ""),
    EdgeState.TRUSTED: ("", f" {_conventions.TRUSTED_NOTE}"),
}


class _Tags(NamedTuple):
    """How lines start. An edge's has fields for its source, its target and its offset."""

    pose: str
    point: str
    # A relative pose and a prior; both with a lever arm; a sighting and a prior of a point.
    edges: tuple[str, ...]


_FOR_GTSAM = b"VERTEX_SE2 ", b"EDGE_SE2 "
_SIGHTING = 4  # its index in `edges`
_PLANAR_TAGS = _Tags(
    "VERTEX_SE2 {}",
    "VERTEX_XY {}",
    (
        *("EDGE_SE2 {} {}", "EDGE_PRIOR_SE2 {1}"),
        *("EDGE_SE2_OFFSET {} {} 0 {}", "DQ_SLAM_PRIOR_SE2 {1} {2}"),
        *("EDGE_SE2_XY {} {}", "EDGE_PRIOR_XY {1}"),
    ),
)
_SPATIAL_TAGS = _Tags(
    "VERTEX_SE3:QUAT {}",
    "VERTEX_TRACKXYZ {}",
    (
        *("EDGE_SE3:QUAT {} {}", "EDGE_SE3_PRIOR {1} 0"),
        *("EDGE_SE3_OFFSET {} {} 0 {}", "EDGE_SE3_PRIOR {1} {2}"),
        *("EDGE_SE3_TRACKXYZ {} {} 0", "EDGE_POINTXYZ_PRIOR {1}"),
    ),
)


def g2o_lines(
    graph: Graph, vertices: np.ndarray, rejected: np.ndarray, convention: str
) -> Iterator[bytes]:
    """The (n + l, 7) poses and landmarks, then the edges in order.

    Rejected and removed edges become comments. GTSAM's 2D reader stops at the first line that it
    does not know, so in a planar file for it, all such lines come last.
    """
    chunks = _g2o_lines(graph, vertices, rejected, convention)
    if convention != "gtsam" or not graph.planar:
        yield from chunks
        return
    later = []
    for chunk in chunks:
        lines = chunk.splitlines(keepends=True)
        yield b"".join(line for line in lines if line.startswith(_FOR_GTSAM))
        later += [line for line in lines if not line.startswith(_FOR_GTSAM)]
    yield from later


def _g2o_lines(
    graph: Graph, vertices: np.ndarray, rejected: np.ndarray, convention: str
) -> Iterator[bytes]:
    names, count = vertex_keys(graph), len(graph.keys)
    ids = _ids(names)
    if convention != "g2o" and not graph.planar:
        yield f"{_conventions.CONVENTION_NOTE}{convention}\n".encode()
    if datum := details(graph).datum:
        yield f"{_conventions.DATUM_NOTE}{' '.join(map(repr, datum))}\n".encode()
    if ids is not names:
        for name, key in zip(ids, names, strict=True):
            if name != key:
                yield f"{_conventions.KEY_NOTE}{name} {json.dumps(key)}\n".encode()
    tags, space = (_PLANAR_TAGS, 2) if graph.planar else (_SPATIAL_TAGS, 3)
    kinds, arms, offsets = _edge_kinds(graph)
    if len(arms) > 1 or (space == 3 and kinds.any()):
        sensors = np.hstack([arms, np.tile([0, 0, 0, 1.0], (len(arms), 1))])
        heads = [f"PARAMS_SE{space}OFFSET {number}" for number in range(len(arms))]
        yield _lines(heads, _numbers(sensors, graph.planar))

    for part in _chunks(count):
        heads = list(map(tags.pose.format, ids[part]))
        yield _lines(heads, _numbers(vertices[part], graph.planar))
    if graph.landmarks:
        yield _lines(list(map(tags.point.format, ids[count:])), vertices[count:, :space])
    for index in details(graph).fixed.tolist():
        yield f"FIX {ids[index]}\n".encode()

    notes = dict.fromkeys(rejected.tolist(), ("# rejected ", ""))
    for state, note in _NOTES.items():
        notes |= dict.fromkeys(np.flatnonzero(in_state(graph, state)).tolist(), note)
    for part in _chunks(len(kinds)):
        lines = np.empty(part.stop - part.start, dtype=object)
        for kind in np.unique(kinds[part]).tolist():
            rows = part.start + np.flatnonzero(kinds[part] == kind)
            ends = zip(
                *(a[rows].tolist() for a in (graph.source, graph.target, offsets)), strict=True
            )
            heads = [tags.edges[kind].format(ids[a], ids[b], offset) for a, b, offset in ends]
            values = _edge_numbers(graph, rows, kind >= _SIGHTING, convention)
            lines[rows - part.start] = _lines(heads, values).splitlines()
        for row in notes.keys() & range(part.start, part.stop):
            before, after = notes[row]
            lines[row - part.start] = before.encode() + lines[row - part.start] + after.encode()
        yield b"\n".join([*lines, b""])


def _edge_kinds(graph: Graph) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each edge's kind, the distinct lever arms with zero first, and each edge's index in those."""
    prior, point = graph.source == MAP, graph.target >= len(graph.keys)
    arms, offsets = np.zeros((1, 3)), np.zeros(len(prior), dtype=np.intp)
    if (given := details(graph).lever_arms) is not None:
        levered = given.any(axis=1)
        distinct, index = np.unique(given[levered], axis=0, return_inverse=True)
        arms, offsets[levered] = np.vstack([arms, distinct]), 1 + index.ravel()
    return prior + np.where(point, _SIGHTING, 2 * (offsets > 0)), arms, offsets


def _edge_numbers(graph: Graph, rows: np.ndarray, point: bool, convention: str) -> np.ndarray:
    """The measurement and the information's upper triangle, as each edge's line states them."""
    measured, information = graph.measured[rows], graph.information[rows]
    if point:  # its line has no rotation, so its matrix is in the observer's axes
        space, axes = 2 if graph.planar else 3, rotation_matrix(measured)
        information = axes @ information[:, :3, :3] @ axes.transpose(0, 2, 1)
        first, second = np.triu_indices(space)
        return np.hstack([measured[:, :space], information[:, first, second]])
    entries = _conventions.PLANAR_ENTRIES if graph.planar else _conventions.SPATIAL_ENTRIES
    scale = 1.0 if graph.planar else _conventions.to_radians(entries, convention)
    upper = information[:, entries[0], entries[1]] / scale
    return np.hstack([_numbers(measured, graph.planar), upper])


def tum_lines(keys: list[str], poses: np.ndarray, stamps: np.ndarray | None) -> Iterator[bytes]:
    """Lines of time x y z qx qy qz qw, in time order.

    Without stamps, ids or rows are the times. A pose whose stamp is NaN is left out.
    """
    if stamps is None:
        exact = all(_INTEGER.fullmatch(key) and len(key) < 16 for key in keys)
        stamps = np.array(keys if exact else range(len(keys)), dtype=float)
    order = np.argsort(stamps, kind="stable")[: np.count_nonzero(~np.isnan(stamps))]
    for part in _chunks(len(order)):
        times = [repr(stamp).removesuffix(".0") for stamp in stamps[order[part]].tolist()]
        yield _lines(times, poses[order[part]])


def kitti_lines(poses: np.ndarray) -> Iterator[bytes]:
    """Lines of the 3x4 matrix [R t], row by row."""
    for part in _chunks(len(poses)):
        matrices = to_matrices(poses[part])[:, :3]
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
    return (slice(start, min(start + _CHUNK, count)) for start in range(0, count, _CHUNK))


def _lines(heads: list[str], values: np.ndarray) -> bytes:
    """Each head, then its row in the fewest digits that read back as the same numbers."""
    return kernels.format_text("\n".join(heads).encode(), values)
