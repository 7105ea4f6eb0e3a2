"""The pose graph, as arrays."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.graph._classes import EdgeClass, EdgeState, classify
from dq_slam.graph._edges import NO_KEY, check_edges, normalise_poses
from dq_slam.graph._forms import as_poses
from dq_slam.graph._keys import sort_keys
from dq_slam.graph._limits import MAX_KEY_LENGTH
from dq_slam.graph._validation import (
    GraphError,
    Key,
    as_keys,
    check_size,
    find_value_faults,
)

MAP = -1  # the source index of a prior

_log = logging.getLogger("dq_slam")
_PER_EDGE = (
    *("source", "target", "measured", "information"),
    *("_lever_arms", "_free_axes", "_correlations", "_states"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """n poses, l point landmarks and m edges. Make one with `load` or `Graph.from_edges`.

    An edge's id is its index in these arrays. A removed edge keeps its place.

    Attributes:
        keys: The n pose names.
        source: (m,) index in `keys` of each edge's source; -1 for a prior, from the map frame.
        target: (m,) index in `keys` of each edge's target; n + i for the i-th landmark.
        measured: (m, 7) pose of the target in the source, as x y z qx qy qz qw.
        information: (m, 6, 6), translation first, radians, in the target's axes.
        planar: Whether poses have only x, y and yaw.
        landmarks: The l names of the point landmarks.
    """

    keys: list[str]
    source: np.ndarray
    target: np.ndarray
    measured: np.ndarray
    information: np.ndarray
    planar: bool
    # (n,) the pose that has the same name and the next higher number, or a negative value.
    _successor: np.ndarray
    landmarks: tuple[str, ...] = ()
    # (m, 3) the point of its target whose position an edge measures. None is all zero.
    _lever_arms: np.ndarray | None = None
    # (m, 3) the axis, of its measured pose, about which a prior is free to turn. None is all zero.
    _free_axes: np.ndarray | None = None
    # (m, 2) a fix's time, in correlation times, and the share of its variance that it has in common
    # with its receiver's other fixes. None is all zero: every edge errs on its own.
    _correlations: np.ndarray | None = None
    # (m,) each edge's EdgeState. None is all ordinary.
    _states: np.ndarray | None = None
    # Indices of poses that are tags whatever their edges show, since those have been rearranged.
    _tags: tuple[int, ...] = ()
    # Indices of the edges whose matrix was repaired.
    _repaired: np.ndarray = field(default_factory=lambda: np.empty(0, np.intp))
    # (n + l, 7) given poses, NaN where there is none. They place the result, and start no solve.
    _vertices: np.ndarray | None = None
    # Indices of the poses and landmarks that are held at their vertex.
    _fixed: np.ndarray = field(default_factory=lambda: np.empty(0, np.intp))
    # The pose that carries the map frame when no prior places it.
    _first: int = 0
    # (n,) each pose's time in seconds, where the source has them.
    _stamps: np.ndarray | None = None

    def __repr__(self) -> str:
        return f"Graph({len(self.keys)} poses, {len(self.source)} edges, planar={self.planar})"

    @property
    def _names(self) -> list[str]:
        """What the edges' ends index: the poses, then the landmarks."""
        return [*self.keys, *self.landmarks] if self.landmarks else self.keys

    @cached_property
    def _classes(self) -> np.ndarray:
        """(m,) each edge's EdgeClass. The others' classes are as if no removed edge had come."""
        classes, present = classify(self), ~self._in_state(EdgeState.REMOVED)
        if not present.all():
            classes[present] = classify(select_edges(self, present))
        return classes

    @property
    def _odometry(self) -> np.ndarray:
        return self._classes == EdgeClass.ODOMETRY

    def _in_state(self, state: EdgeState) -> np.ndarray:
        """An (m,) mask."""
        if self._states is None:
            return np.full(len(self.source), state == EdgeState.ORDINARY)
        return self._states == state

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
            poses: Of each target in its source: (m, 7), (m, 4, 4), or (m, 3) x, y and yaw.
            covariances: (m, 6, 6), or (m, 3, 3) of x, y and yaw. None or all zero means the
                default; an infinite variance leaves its axis free.
            information: Inverse covariances, in place of `covariances`.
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
        keys = [key for key in named if key not in (map_frame, NO_KEY)]
        check_size(len(keys), len(edges.sources))
        index = {key: i for i, key in enumerate(keys)}
        source = np.array([index.get(key, MAP) for key in edges.sources], dtype=np.int32)
        target = np.array([index[key] for key in edges.targets], dtype=np.int32)

        placed = None
        if vertices:
            values = as_poses(cast(ArrayLike, list(vertices.values())), len(given), "vertices")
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

        unsorted = cls(
            keys=keys,
            source=source,
            target=target,
            measured=edges.measured,
            information=edges.information,
            planar=bool(planar),
            _successor=np.empty(0),
            _free_axes=edges.free_axes,
            _repaired=np.flatnonzero(edges.repaired),
            _vertices=placed,
            _fixed=np.array([index[key] for key in held], dtype=np.intp),
        )
        return finish_graph(unsorted)


def finish_graph(graph: Graph) -> Graph:
    """Sort the distinct keys and landmarks of a graph of checked edges, and give its warnings."""
    poses, successor = sort_keys(graph.keys)
    order = np.r_[poses, len(poses) + sort_keys(list(graph.landmarks))[0]]
    place = np.full(len(order) + 1, MAP, dtype=np.int32)
    place[order] = np.arange(len(order))
    unsorted = graph._names
    names = [unsorted[index] for index in order.tolist()]
    vertices = None if graph._vertices is None else graph._vertices[order]
    fixed = np.array(sorted(set(place[graph._fixed].tolist())), dtype=np.intp)
    warn_of_repairs(len(graph._repaired))
    if len(unplaced := fixed if vertices is None else fixed[np.isnan(vertices[fixed, 0])]):
        _log.warning(
            "%d fixed keys have no vertex, so each is held wherever the solve first puts it: %s",
            len(unplaced),
            ", ".join(names[index] for index in unplaced[:5]),
        )
    return replace(
        graph,
        keys=names[: len(poses)],
        landmarks=tuple(names[len(poses) :]),
        source=place[graph.source],
        target=place[graph.target],
        _successor=successor,
        _vertices=vertices,
        _fixed=fixed,
    )


def select_edges(graph: Graph, chosen: np.ndarray) -> Graph:
    """The same poses with the edges that a mask or an index array picks, numbered anew."""
    arrays = {name: getattr(graph, name) for name in _PER_EDGE}
    repaired = np.isin(np.arange(len(graph.source))[chosen], graph._repaired)
    picked = {name: array[chosen] for name, array in arrays.items() if array is not None}
    return replace(graph, **picked, _repaired=np.flatnonzero(repaired))


def warn_of_repairs(count: int) -> None:
    """Give the one summary warning for matrices that were not positive definite."""
    if count:
        _log.warning("repaired %d edge matrices that were not positive definite", count)
