"""Read a TUM or a KITTI trajectory as a chain of odometry edges."""

from __future__ import annotations

import re

import numpy as np

from dq_slam.algebra import between
from dq_slam.graph import (
    Graph,
    GraphError,
    as_poses,
    find_value_faults,
    normalise_poses,
    with_details,
)
from dq_slam.io._decoding import LineError, Text
from dq_slam.io._stamps import TUM, TUM_WITH_ID, is_number, rows_of, to_key, to_seconds

_KITTI = 12  # fields
# A line of numbers, after at most a title and a header.
_START = re.compile(rb'([^\n]*\n){0,2}?[ \t"]*[-+.,]*[0-9][-+.,;"eE0-9 \t]*(#.*)?\n')
_TAGGED = re.compile(rb'[ \t"]*(VERTEX|EDGE|FIX|PARAM|ODOMETRY|LANDMARK)', re.IGNORECASE)


def is_trajectory(text: Text) -> bool:
    """Whether a file's lines are numbers with no tag."""
    return bool(_START.match(text.data)) and not _TAGGED.match(text.data)


def read_trajectory(text: Text, warnings: list[str]) -> Graph:
    """Each line's pose is a vertex, whose id is its row unless the line ends in one."""
    if re.match(rb"[^\n]*q_?w[^\n]*q_?x", text.data, re.IGNORECASE):
        raise LineError(text.numbers[0], "expected the quaternion in TUM's order: qx qy qz qw")
    rows = rows_of(text)
    width = len(rows[0][1])
    for number, fields in rows:
        if len(fields) != width or width not in (TUM, TUM_WITH_ID, _KITTI):
            wanted = "8 numbers (TUM: time x y z qx qy qz qw) or 12 (KITTI), alike on every line"
            raise LineError(number, f"expected {wanted}; got {len(fields)} fields")
        if bad := [field for field in fields if not is_number(field)]:
            raise LineError(number, f"expected a finite number, got {bad[0][:40]!r}")
    if len(rows) < 2:
        raise GraphError("expected a trajectory of at least two poses")
    poses = _poses(rows)
    keys = [to_key(f[-1]) if width == TUM_WITH_ID else str(k) for k, (_, f) in enumerate(rows)]
    if len(set(keys)) < len(keys):
        raise GraphError("expected each line to end in an id of its own")
    vertices = dict(zip(keys, poses, strict=True))
    graph = Graph.from_edges(keys[:-1], keys[1:], between(poses[:-1], poses[1:]), vertices=vertices)
    if width == _KITTI:
        return graph
    times = [to_seconds(fields[0]) for _, fields in rows]
    if len(back := np.flatnonzero(np.diff(times) < 0)):
        warnings.append(
            f"time goes back at line {rows[back[0] + 1][0]}: lines are chained in order"
        )
    by_key = dict(zip(keys, times, strict=True))
    return with_details(graph, stamps=np.array([by_key[key] for key in graph.keys]))


def _poses(rows: list[tuple[int, list[str]]]) -> np.ndarray:
    table = np.array([fields for _, fields in rows], float)
    if table.shape[1] == _KITTI:
        matrices = np.c_[table, np.tile([0, 0, 0, 1], (len(table), 1))].reshape(-1, 4, 4)
        return as_poses(matrices, len(matrices), "KITTI poses")
    lengths = np.linalg.norm(table[:, 4:8], axis=1)
    faults = dict.fromkeys(
        np.flatnonzero(abs(lengths - 1) > 0.1).tolist(), "expected a unit quaternion"
    )
    for row, cause in sorted((faults | find_value_faults(table[:, 1:8])).items()):
        raise LineError(rows[row][0], cause)
    return normalise_poses(table[:, 1:8], False)
