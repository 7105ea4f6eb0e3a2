"""RTAB-Map sends its whole graph again and again. The map follows what changes in it."""

from __future__ import annotations

from bisect import bisect_left
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from dq_slam.algebra import rotation_matrix
from dq_slam.mapping.messages._cdr import Cursor
from dq_slam.mapping.model import (
    Edge,
    EdgeKind,
    Floats,
    MatrixForm,
    Settings,
    gravity_edge,
    inverse,
    is_near,
    is_pose,
)

# rtabmap::Link::Type. 5 is a virtual closure, which measures nothing.
_NEIGHBOURS, _CLOSURES, _PRIOR, _LANDMARK, _GRAVITY = {0, 6}, {1, 2, 3, 4}, 7, 8, 9
_UNKNOWN = 1 / 9998.5  # it marks an axis that it does not know by a variance of 9999
_GRAVITY_STDDEV = 0.3  # its links have none; this is its default Optimizer/GravitySigma
_FLOAT32 = 1e-3  # metres and radians by which a link that is sent again may differ

_Name = tuple[str, str, int]  # a link's ends, sorted, and its type


class WholeGraph(NamedTuple):
    """One rtabmap_msgs/MapGraph."""

    nodes: set[int]
    links: list[Edge]


def read_rtabmap(data: bytes, settings: Settings) -> list[WholeGraph]:
    """Read a rtabmap_msgs/MapGraph."""
    cursor = Cursor(data)
    stamp, _ = cursor.header()
    cursor.floats(7)  # map_to_odom
    nodes = {cursor.read("i")[0] for _ in cursor.items()}
    for _ in cursor.items():
        cursor.floats(7)  # poses
    links = []
    for _ in cursor.items():
        first, second, link = cursor.read("3i")
        pose, matrix = cursor.floats(7), cursor.floats(36)
        if link == _LANDMARK and first < 0 and is_pose(pose):
            first, second, pose = second, first, inverse(pose)
        source, target = settings.map_frame if link == _PRIOR else _key(first), _key(second)
        if link in (_PRIOR, _LANDMARK):
            matrix = _without_unknown_axes(matrix)
        form = MatrixForm.TARGET_INFORMATION if any(matrix) else MatrixForm.TARGET_COVARIANCE
        kind = EdgeKind.SIGHTING if second < 0 else EdgeKind.MEASURED
        edge = Edge(source, target, 0, (stamp, stamp), pose, matrix, form, kind)
        if link == _GRAVITY and is_pose(pose) and not settings.planar:
            up = rotation_matrix(np.array(pose))[2]
            edge = gravity_edge(settings.map_frame, target, 0, stamp, up, _GRAVITY_STDDEV)
        elif link not in (*_NEIGHBOURS, *_CLOSURES, _PRIOR, _LANDMARK):
            continue
        links.append(edge._replace(link=link))
    cursor.finish()
    return [WholeGraph(nodes, links)]


class RtabmapLinks:
    """The links that the map has of RTAB-Map's present run, known by their ends and type."""

    def __init__(self) -> None:
        self._links: dict[_Name, tuple[int, str, Floats]] = {}  # each one's id, source and pose
        self._withdrawn: set[_Name] = set()
        self._highest = 0

    def add(self, index: int, source: str, target: str, link: int, pose: Floats) -> None:
        """Take a link that was accepted as the edge with this id."""
        self._links[_name(source, target, link)] = index, source, pose
        self._highest = max(self._highest, *_numbers(source, target), 0)

    def forget(self, ids: list[int]) -> None:
        """Drop the links that were withdrawn."""
        gone = set(ids)
        for name in [name for name, link in self._links.items() if link[0] in gone]:
            self._withdrawn.add(name)
            del self._links[name]

    def has_restarted(self, graph: WholeGraph) -> bool:
        """Whether RTAB-Map's ids have begun again, as they do with a new database."""
        return 0 < 2 * max(graph.nodes, default=0) <= self._highest and min(graph.nodes) <= 1

    def changes(self, graph: WholeGraph, count: int) -> tuple[list[Edge], list[int]]:
        """The links that are new or changed, and the ids of those that are gone or changed.

        `count`, of all the edges so far, keeps a link that comes back from being a repeat.
        """
        sent = {_name(edge.source, edge.target, edge.link): edge for edge in graph.links}
        new, gone = [], []
        for name, edge in sent.items():
            known = self._links.get(name)
            if known and is_pose(edge.pose):
                pose = edge.pose if known[1] == edge.source else inverse(edge.pose)
                if is_near(known[2], pose, _FLOAT32, _FLOAT32):
                    continue
                gone.append(known[0])
            new.append(edge._replace(revision=count) if known or name in self._withdrawn else edge)
        missing = [name for name in self._links if name not in sent]
        settled = _settled(graph, {n for name in missing for n in _numbers(*name[:2])})
        gone += [self._links[name][0] for name in missing if settled >= {*_numbers(*name[:2])}]
        deleted = settled - graph.nodes
        gone += [self._links[name][0] for name in missing if deleted & {*_numbers(*name[:2])}]
        return new, sorted(set(gone))


def _settled(graph: WholeGraph, nodes: set[int]) -> set[int]:
    """Those of the nodes that are in the graph, or that were deleted from it.

    The others are in long-term memory, and their links still hold. A deleted node leaves a link
    between its neighbours, or was the newest.
    """
    steps = (_numbers(e.source, e.target) for e in graph.links if e.link in _NEIGHBOURS)
    spans = sorted((min(ends), max(ends)) for ends in steps if ends)
    lows, reach = [low for low, _ in spans], list(accumulate((high for _, high in spans), max))
    newest = max(graph.nodes, default=np.inf)

    def is_deleted(node: int) -> bool:
        return node > newest or ((at := bisect_left(lows, node)) > 0 and reach[at - 1] > node)

    return {node for node in nodes if node in graph.nodes or is_deleted(node)}


def _key(number: int) -> str:
    return str(number) if number >= 0 else f"landmark{-number}"


def _numbers(*keys: str) -> list[int]:
    return [int(key) for key in keys if key.isdecimal()]


def _name(source: str, target: str, link: int) -> _Name:
    return min(source, target), max(source, target), link


def _without_unknown_axes(information: Floats) -> Floats:
    unknown = [0 < information[7 * axis] <= _UNKNOWN for axis in range(6)]
    if all(unknown):
        return information
    return tuple(0.0 if unknown[k // 6] or unknown[k % 6] else v for k, v in enumerate(information))
