"""Check edges, once, and turn them into the arrays that the journal and the solver take."""

from __future__ import annotations

import hashlib
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dq_slam.graph import (
    MAX_INFORMATION,
    CheckedEdges,
    StatedClass,
    find_faults,
    from_information,
    normalise_edges,
)
from dq_slam.mapping.model._axes import to_information
from dq_slam.mapping.model._edge import Edge, EdgeKind, MatrixForm
from dq_slam.mapping.model._settings import Settings

DIGEST_SIZE = 16
_MATRIX = struct.Struct("<36d")


class EdgeBatch(NamedTuple):
    """m checked edges. `Edge` describes the columns."""

    sources: list[str]
    targets: list[str]
    digests: list[bytes]  # equal for an edge and its repeats
    times: np.ndarray  # (m, 2) int64
    poses: np.ndarray  # (m, 7)
    information: np.ndarray  # (m, 6, 6), in the target's axes
    kinds: np.ndarray  # (m,) EdgeKind
    links: np.ndarray  # (m,) RTAB-Map's types, or NO_LINK
    lever_arms: np.ndarray  # (m, 3)

    def landmarks(self) -> list[str]:
        """The keys that are sighted."""
        return [self.targets[row] for row in np.flatnonzero(self.kinds == EdgeKind.SIGHTING)]

    def edges(self) -> Iterator[Edge]:
        """The rows, without their stamps and matrices."""
        columns = (each.tolist() for each in (self.times, self.poses, self.kinds, self.links))
        for a, b, times, pose, kind, link in zip(self.sources, self.targets, *columns, strict=True):
            yield Edge(a, b, 0, tuple(times), tuple(pose), kind=kind, link=link)

    def for_solver(self, planar: bool, map_frame: str) -> CheckedEdges:
        """The same edges, normalised for a planar or a 3D graph. Each keeps its kind."""
        matrices = from_information(self.information, planar)
        edges = normalise_edges(
            self.sources, self.targets, self.poses, *matrices, planar, map_frame
        )
        arms = self.lever_arms * [1, 1, not planar]
        stated = np.zeros(len(arms), np.int8)
        stated[self.kinds == EdgeKind.BRIDGE] = StatedClass.ODOMETRY
        stated[self.kinds == EdgeKind.SIGHTING] = StatedClass.SIGHTING
        return edges._replace(
            lever_arms=arms if arms.any() else None, stated_classes=stated if stated.any() else None
        )


def digests(edges: Sequence[Edge], runs: int = 0) -> list[bytes]:
    """Digest each edge's ends, stamp and value. Journals store these, so they must never change.

    An edge with no stamp is a repeat only within its run, so the count of `runs` stands in for it.
    """
    poses = _poses(edges)
    with np.errstate(all="ignore"):
        poses = np.round(poses, 9)
        leading = np.abs(poses[:, 3:]).argmax(axis=1)
        poses[:, 3:] *= np.sign(poses[np.arange(len(poses)), 3 + leading])[:, None]  # q is -q
        poses += 0.0  # -0 is 0
    poses[list(map(_is_ours, edges))] = 0.0  # the ends and the stamp say it all
    values = poses.astype("<f8").tobytes()
    return [
        hashlib.blake2b(
            struct.pack(
                "<q56s", edge.revision or edge.stamp or -runs, values[56 * row : 56 * row + 56]
            )
            + f"{edge.source}\0{edge.target}\0".encode()
            + (_MATRIX.pack(*edge.matrix) if edge.form is MatrixForm.SOURCE_COVARIANCE else b"")
            + (bytes([edge.kind]) if edge.kind > EdgeKind.UNTIMED else b""),
            digest_size=DIGEST_SIZE,
        ).digest()
        for row, edge in enumerate(edges)
    ]


def edge_faults(edges: Sequence[Edge], map_frame: str) -> dict[int, str]:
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


def to_batch(
    edges: Sequence[Edge], names: list[bytes], settings: Settings
) -> tuple[EdgeBatch, int]:
    """Turn good edges and their digests into arrays. Also return how many needed a repair."""
    poses, matrices = _poses(edges), _matrices(edges)
    default, repairs = np.square(settings.default_stddev), 0
    for form in {edge.form for edge in edges}:
        rows = np.array([edge.form is form for edge in edges])
        matrices[rows], repaired = to_information(
            matrices[rows], poses[rows], form, settings.planar, default
        )
        repairs += int(repaired.sum())
    limit_information(matrices)
    times = np.array([edge.times for edge in edges], dtype=np.int64).reshape(-1, 2)
    ends = [edge.source for edge in edges], [edge.target for edge in edges]
    kinds = np.array([edge.kind for edge in edges], dtype=np.uint8)
    links = np.array([edge.link for edge in edges], dtype=np.int8)
    arms = np.array([edge.lever_arm for edge in edges], dtype=float).reshape(-1, 3)
    return EdgeBatch(*ends, names, times, poses, matrices, kinds, links, arms), repairs


def limit_information(information: np.ndarray) -> None:
    """Scale down, in place, each (6, 6) matrix that a tiny covariance has put past the limit."""
    largest = np.abs(information).max(axis=(1, 2), initial=0)
    over = largest > MAX_INFORMATION
    information[over] *= (MAX_INFORMATION / 2 / largest[over])[:, None, None]


def _is_ours(edge: Edge) -> bool:
    is_reading = edge.kind > EdgeKind.UNTIMED and (edge.revision or edge.stamp) > 0
    return edge.form is MatrixForm.KEYFRAME or is_reading


def _poses(edges: Sequence[Edge]) -> np.ndarray:
    return np.array([edge.pose for edge in edges], dtype=float).reshape(-1, 7)


def _matrices(edges: Sequence[Edge]) -> np.ndarray:
    return np.array([edge.matrix for edge in edges], dtype=float).reshape(-1, 6, 6)
