"""Check heard edges and turn them into arrays."""

from __future__ import annotations

import hashlib
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dq_slam.graph import find_faults
from dq_slam.mapping._axes import to_information
from dq_slam.mapping._messages import Edge, MatrixForm
from dq_slam.mapping._settings import Settings

DIGEST_SIZE = 16
_MATRIX = struct.Struct("<36d")


class EdgeBatch(NamedTuple):
    """m good edges."""

    sources: list[str]
    targets: list[str]
    digests: list[bytes]  # equal for an edge and its repeats
    times: np.ndarray  # (m, 2) int64: the latest that each end can have been made
    poses: np.ndarray  # (m, 7)
    information: np.ndarray  # (m, 6, 6), in the target's axes


def digests(edges: Sequence[Edge]) -> list[bytes]:
    """Digest each edge's ends, stamp and value. Journals store these, so they must never change."""
    poses = _poses(edges)
    with np.errstate(all="ignore"):
        poses = np.round(poses, 9)
        leading = np.abs(poses[:, 3:]).argmax(axis=1)
        poses[:, 3:] *= np.sign(poses[np.arange(len(poses)), 3 + leading])[:, None]  # q is -q
        poses += 0.0  # -0 is 0
    poses[[edge.form is MatrixForm.KEYFRAME for edge in edges]] = 0.0  # ours: the ends say it all
    values = poses.astype("<f8").tobytes()
    return [
        hashlib.blake2b(
            struct.pack("<q56s", edge.stamp, values[56 * row : 56 * row + 56])
            + f"{edge.source}\0{edge.target}\0".encode()
            + (_MATRIX.pack(*edge.matrix) if edge.form is MatrixForm.SOURCE_COVARIANCE else b""),
            digest_size=DIGEST_SIZE,
        ).digest()
        for row, edge in enumerate(edges)
    ]


def faults(edges: Sequence[Edge], map_frame: str) -> dict[int, str]:
    """Map the index of each malformed edge to its cause."""
    matrices = _matrices(edges)
    stated = np.array([edge.form is MatrixForm.TARGET_INFORMATION for edge in edges])[:, None, None]
    targets = [edge.target for edge in edges]
    found = find_faults(
        [edge.source for edge in edges],
        targets,
        _poses(edges),
        covariances=matrices,
        information=np.where(stated, matrices, 0.0) if stated.any() else None,
    )
    for row, target in enumerate(targets):
        if target == map_frame:
            found.setdefault(row, "the map frame can only be an edge's source")
    return found


def accept(edges: Sequence[Edge], names: list[bytes], settings: Settings) -> tuple[EdgeBatch, int]:
    """Turn good edges and their digests into arrays. Also return how many needed a repair."""
    poses, matrices = _poses(edges), _matrices(edges)
    default, repairs = np.square(settings.default_stddev), 0
    for form in {edge.form for edge in edges}:
        rows = np.array([edge.form is form for edge in edges])
        matrices[rows], repaired = to_information(
            matrices[rows], poses[rows], form, settings.planar, default
        )
        repairs += int(repaired.sum())
    times = np.array([edge.times for edge in edges], dtype=np.int64).reshape(-1, 2)
    ends = [edge.source for edge in edges], [edge.target for edge in edges]
    return EdgeBatch(*ends, names, times, poses, matrices), repairs


def _poses(edges: Sequence[Edge]) -> np.ndarray:
    return np.array([edge.pose for edge in edges], dtype=float).reshape(-1, 7)


def _matrices(edges: Sequence[Edge]) -> np.ndarray:
    return np.array([edge.matrix for edge in edges], dtype=float).reshape(-1, 6, 6)
