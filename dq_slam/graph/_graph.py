"""The pose graph, as arrays."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.graph._classes import EdgeClass, EdgeState, classify, classify_priors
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
PER_EDGE = (
    *("source", "target", "measured", "information"),
    *("_lever_arms", "_free_axes", "_correlations", "_states", "_stated_classes"),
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
    # `Details` describes the private fields, and is how other packages reach them.
    _successor: np.ndarray = field(default_factory=lambda: np.empty(0, np.int32))
    landmarks: tuple[str, ...] = ()
    _lever_arms: np.ndarray | None = None
    _free_axes: np.ndarray | None = None
    _correlations: np.ndarray | None = None
    _states: np.ndarray | None = None
    _stated_classes: np.ndarray | None = None
    _repaired: np.ndarray = field(default_factory=lambda: np.empty(0, np.intp))
    _vertices: np.ndarray | None = None
    _fixed: np.ndarray = field(default_factory=lambda: np.empty(0, np.intp))
    _first: int = 0
    _stamps: np.ndarray | None = None
    _datum: tuple[float, ...] | None = None

    def __repr__(self) -> str:
        return f"Graph({len(self.keys)} poses, {len(self.source)} edges, planar={self.planar})"

    @cached_property
    def _classes(self) -> np.ndarray:
        ends, stated = (self.source, self.target), self._stated_classes
        classes, present = classify(self.keys, self._successor, *ends, stated), ~is_removed(self)
        if not present.all():
            rest = ends[0][present], ends[1][present], None if stated is None else stated[present]
            classes[present] = classify(self.keys, self._successor, *rest)
        if len(priors := np.flatnonzero(self.source == MAP)):
            axes = None if self._free_axes is None else self._free_axes[priors]
            classes[priors] = classify_priors(self.information.diagonal(0, 1, 2)[priors], axes)
        return classes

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
            _free_axes=edges.free_axes,
            _repaired=np.flatnonzero(edges.repaired),
            _vertices=placed,
            _fixed=np.array([index[key] for key in held], dtype=np.intp),
        )
        return finish_graph(unsorted)


class Details(NamedTuple):
    """What a graph holds beside its public arrays. An array that is None is all zero."""

    lever_arms: np.ndarray | None  # (m, 3) the point of its target that an edge measures
    free_axes: np.ndarray | None  # (m, 3) in its measured pose, about which a prior may turn
    # (m, 2) a fix's time, in correlation times, and the share of its variance that it has in common
    # with its receiver's other fixes.
    correlations: np.ndarray | None
    states: np.ndarray | None  # (m,) EdgeState
    stated_classes: np.ndarray | None  # (m,) StatedClass
    repaired: np.ndarray  # the ids of the edges whose matrix was repaired
    # (n + l, 7) given poses, NaN where there is none. They place the result, and start no solve.
    vertices: np.ndarray | None
    fixed: np.ndarray  # the indices of the poses and landmarks that are held at their vertex
    first: int  # the pose that carries the map frame when no prior places it
    stamps: np.ndarray | None  # (n,) each pose's time in seconds; None if they are not known
    datum: tuple[float, ...] | None  # the map's latitude, longitude and altitude, which may be NaN


_read_details = attrgetter(*(f"_{name}" for name in Details._fields))


def details(graph: Graph) -> Details:
    """The parts of a graph that users do not see."""
    return Details(*_read_details(graph))


def with_details(graph: Graph, **changes: Any) -> Graph:
    """The same graph with new values for some fields of its `Details`."""
    return replace(graph, **{f"_{name}": value for name, value in changes.items()})


def vertex_keys(graph: Graph) -> list[str]:
    """The keys that the edges' ends index: the poses', and then the landmarks'."""
    return [*graph.keys, *graph.landmarks] if graph.landmarks else graph.keys


def edge_classes(graph: Graph) -> np.ndarray:
    """(m,) each edge's EdgeClass. A removed edge has no bearing on the classes of the others."""
    return graph._classes


def is_odometry(graph: Graph) -> np.ndarray:
    """(m,) whether each edge is of that class."""
    return graph._classes == EdgeClass.ODOMETRY


def is_tag(graph: Graph) -> np.ndarray:
    """(n,) whether each pose is a tag's, and so no robot's."""
    found = np.zeros(len(graph.keys) + len(graph.landmarks), bool)
    found[graph.target[graph._classes == EdgeClass.SIGHTING]] = True
    return found[: len(graph.keys)]


def in_state(graph: Graph, state: EdgeState) -> np.ndarray:
    """(m,) whether each edge is in a state."""
    if graph._states is None:
        return np.full(len(graph.source), state == EdgeState.ORDINARY)
    return graph._states == state


def is_removed(graph: Graph) -> np.ndarray:
    """(m,) whether each edge has been removed."""
    return in_state(graph, EdgeState.REMOVED)


def has_edge(graph: Graph) -> np.ndarray:
    """(n + l,) whether each pose and landmark has an edge that is not removed."""
    found, present = np.zeros(len(graph.keys) + len(graph.landmarks) + 1, bool), ~is_removed(graph)
    found[graph.source[present]] = found[graph.target[present]] = True
    return found[:MAP]


def finish_graph(graph: Graph) -> Graph:
    """Sort the distinct keys and landmarks of a graph of checked edges, and give its warnings."""
    poses, successor = sort_keys(graph.keys)
    order = np.r_[poses, len(poses) + sort_keys(list(graph.landmarks))[0]]
    place = np.full(len(order) + 1, MAP, dtype=np.int32)
    place[order] = np.arange(len(order))
    unsorted = vertex_keys(graph)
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
    arrays = {name: getattr(graph, name) for name in PER_EDGE}
    repaired = np.isin(np.arange(len(graph.source))[chosen], graph._repaired)
    picked = {name: array[chosen] for name, array in arrays.items() if array is not None}
    return replace(graph, **picked, _repaired=np.flatnonzero(repaired))


def warn_of_repairs(count: int) -> None:
    """Give the one summary warning for matrices that were not positive definite."""
    if count:
        _log.warning("repaired %d edge matrices that were not positive definite", count)
