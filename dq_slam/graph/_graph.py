"""The pose graph, as arrays."""

from __future__ import annotations

import contextlib
import itertools
import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.graph._edges import check_edges, normalise_poses
from dq_slam.graph._limits import MAX_KEY_LENGTH
from dq_slam.graph._validation import (
    GraphError,
    Key,
    as_keys,
    as_rows,
    check_size,
    find_value_faults,
)

MAP = -1  # the source index of a prior

_log = logging.getLogger("dq_slam")
_NUMBERED = re.compile(r"(.*?)(-?[0-9]+)", re.DOTALL)


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """A pose graph with n poses and m edges. Make one with `load` or `Graph.from_edges`.

    Attributes:
        keys: The n pose names.
        source: (m,) index in `keys` of each edge's source; -1 for a prior, from the map frame.
        target: (m,) index in `keys` of each edge's target.
        measured: (m, 7) pose of the target in the source, as x y z qx qy qz qw.
        information: (m, 6, 6), translation first, radians, in the target's axes.
        planar: Whether poses have only x, y and yaw.
    """

    keys: list[str]
    source: np.ndarray
    target: np.ndarray
    measured: np.ndarray
    information: np.ndarray
    planar: bool
    # (m,) bool: the edges that robust mode trusts more.
    _odometry: np.ndarray
    # Indices of the edges whose matrix was repaired.
    _repaired: np.ndarray = field(default_factory=lambda: np.empty(0, np.intp))
    # (n, 7) given poses, NaN where there is none. They place the result; they never start a solve.
    _vertices: np.ndarray | None = None
    # Indices of the poses that are held at their vertex.
    _fixed: np.ndarray = field(default_factory=lambda: np.empty(0, np.intp))
    # The pose that carries the map frame when there is no prior.
    _first: int = 0
    # (n,) each pose's time in seconds, where the source has them.
    _stamps: np.ndarray | None = None

    def __repr__(self) -> str:
        return f"Graph({len(self.keys)} poses, {len(self.source)} edges, planar={self.planar})"

    @classmethod
    def from_edges(
        cls,
        sources: Iterable[Key],
        targets: Iterable[Key],
        poses: ArrayLike,
        covariances: ArrayLike | None = None,
        *,
        information: ArrayLike | None = None,
        planar: bool = False,
        map_frame: str | None = "map",
        vertices: Mapping[str, ArrayLike] | Mapping[int, ArrayLike] | None = None,
        fixed: Iterable[Key] = (),
    ) -> Graph:
        """Build a graph from m edges. Its keys come out sorted by name, then by trailing number.

        Args:
            sources: m keys. An edge from `map_frame` is a prior on its target.
            targets: m keys.
            poses: (m, 7) pose of each target in its source.
            covariances: (m, 6, 6). None or all zero means the default; an infinite variance
                leaves its axis free.
            information: (m, 6, 6) inverse covariances, in place of `covariances`.
            planar: Keep only x, y and yaw.
            map_frame: The key that stands for the map frame.
            vertices: Known poses by key. The first pose of each component stays at its vertex.
            fixed: Keys to hold at their vertex.

        Raises:
            GraphError: An edge is malformed, or a limit is passed.
        """
        edges = check_edges(sources, targets, poses, covariances, information, planar, map_frame)
        given = as_keys(vertices or (), "vertices")
        named = dict.fromkeys(itertools.chain(edges.targets, edges.sources, given))
        keys = [key for key in named if key != map_frame]
        check_size(len(keys), len(edges.sources))
        index = {key: i for i, key in enumerate(keys)}
        source = np.array([index.get(key, MAP) for key in edges.sources], dtype=np.int32)
        target = np.array([index[key] for key in edges.targets], dtype=np.int32)

        placed = None
        if vertices:
            values = as_rows(cast(ArrayLike, list(vertices.values())), len(given), (7,), "vertices")
            for row, cause in find_value_faults(values).items():
                raise GraphError(f"vertex {given[row]!r}: {cause}")
            if not all(0 < len(key) <= MAX_KEY_LENGTH for key in given):
                raise GraphError(f"vertices: expected keys of 1 to {MAX_KEY_LENGTH} characters")
            placed = np.full((len(keys) + 1, 7), np.nan)
            placed[[index.get(key, MAP) for key in given]] = normalise_poses(values, planar)
            placed = placed[:MAP]
        held = as_keys(fixed, "fixed")
        for key in held:
            if key not in index:
                raise GraphError(f"fixed key {key!r} is not in the graph")

        pinned = np.array([index[key] for key in held], dtype=np.intp)
        return build_graph(keys, source, target, *edges[2:], bool(planar), placed, pinned)


def build_graph(
    keys: list[str],
    source: np.ndarray,
    target: np.ndarray,
    measured: np.ndarray,
    information: np.ndarray,
    repaired: np.ndarray,
    planar: bool,
    vertices: np.ndarray | None,
    fixed: np.ndarray,
) -> Graph:
    """Make a graph of checked edges, whose ends are indices in distinct keys of any order."""
    order, series = _sort_keys(keys)
    place = np.full(len(keys) + 1, MAP, dtype=np.int32)
    place[order] = np.arange(len(keys))
    source, target = place[source], place[target]
    # Odometry joins two keys of one name that follow each other in the sorted order.
    odometry = (np.abs(source - target) == 1) & (source != MAP) & (series[source] == series[target])
    warn_of_repairs(int(repaired.sum()))
    return Graph(
        [keys[index] for index in order.tolist()],
        *(source, target, measured, information, planar, odometry),
        np.flatnonzero(repaired),
        None if vertices is None else vertices[order],
        np.array(sorted(set(place[fixed].tolist())), dtype=np.intp),
    )


def _sort_keys(keys: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The order of keys by name, then by number; and in that order, a number for each name."""
    if "".join(keys).encode(errors="replace").isdigit():  # numbers alone, as most files have
        with contextlib.suppress(OverflowError, ValueError):
            numbers = np.fromiter(map(int, keys), np.uint64, len(keys))
            order = np.argsort(numbers, kind="stable")
            if np.diff(numbers[order]).all():  # else 7 and 07 are both there
                return order, np.zeros(len(keys), dtype=np.intp)
    split = [split_key(key) for key in keys]
    ranked = sorted(range(len(keys)), key=lambda i: (split[i][0], split[i][1] or 0, keys[i]))
    series = np.cumsum([0] + [split[a][0] != split[b][0] for a, b in itertools.pairwise(ranked)])
    return np.array(ranked, dtype=np.intp), series


def split_key(key: str) -> tuple[str, int | None]:
    """Split `robot1/42` into ("robot1/", 42). A key with no trailing number gives (key, None)."""
    match = _NUMBERED.fullmatch(key)
    if match is None:
        return key, None
    name, number = match.groups()
    if name and number[0] == "-":  # in `pose-7` the dash is no sign
        return name + "-", -int(number)
    return name, int(number)


def warn_of_repairs(count: int) -> None:
    """Give the one summary warning for matrices that were not positive definite."""
    if count:
        _log.warning("repaired %d edge matrices that were not positive definite", count)
