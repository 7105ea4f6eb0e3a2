"""A graph that grows, and whose snapshots cost no copy of its arrays."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from dq_slam.graph._classes import EdgeState
from dq_slam.graph._edges import NO_KEY, CheckedEdges
from dq_slam.graph._graph import MAP, PER_EDGE, Graph, warn_of_repairs
from dq_slam.graph._keys import NO_SUCCESSOR, KeyOrder
from dq_slam.graph._rows import Rows, SparseRows
from dq_slam.graph._states import changed_states
from dq_slam.graph._validation import check_size


class Anchor(NamedTuple):
    """The key that carries the map frame, and its pose there."""

    key: str
    pose: tuple[float, ...]
    is_fixed: bool = False  # whether it stays there against priors too


class FrozenGraph(NamedTuple):
    """A store at one time. It costs nothing to make, and any thread may read it.

    Its lists, tables and arrays are the store's own, which later changes only append to.
    """

    size: int  # of the poses
    keys: list[str]
    poses: dict[str, int]
    landmarks: tuple[str, ...]
    successor: np.ndarray
    anchor: Anchor | None
    arrays: dict[str, Any]  # the rest of a graph's fields

    def find(self, key: str) -> int | None:
        """The index of a pose, if it has one of that key."""
        index = self.poses.get(key, self.size)
        return index if index < self.size else None

    def part(self, poses: np.ndarray, ids: np.ndarray, *ends: np.ndarray) -> Graph:
        """The graph of some poses, and of edges that have these sources and targets among them."""
        own = {name: rows[ids] for name in PER_EDGE if (rows := self.arrays[name]) is not None}
        own["source"], own["target"] = ends
        return Graph([self.keys[k] for k in poses.tolist()], planar=self.arrays["planar"], **own)

    def graph(self) -> Graph:
        """Make a graph of it."""
        source, target, states = (self.arrays[name] for name in ("source", "target", "_states"))
        if self.landmarks:
            target = np.where(target < 0, self.size + MAP - 1 - target, target)
        first, vertices = 0, None
        if self.anchor:
            first = self.poses[self.anchor.key]
            vertices = np.full((self.size + len(self.landmarks), 7), np.nan)
            vertices[first] = self.anchor.pose
        elif states is not None and (present := states != EdgeState.REMOVED).any():
            first = int(np.where(source == MAP, target, np.minimum(source, target))[present].min())
        successor = self.successor.copy()
        successor[successor >= self.size] = NO_SUCCESSOR
        return Graph(
            keys=self.keys[: self.size],
            landmarks=self.landmarks,
            _successor=successor,
            _vertices=vertices,
            _first=first,
            _fixed=np.array([first] * bool(self.anchor and self.anchor.is_fixed), np.intp),
            **self.arrays | {"target": target},
        )


class GraphStore:
    """Poses, landmarks and edges, each numbered in the order of their arrival.

    Attributes:
        keys: The poses' keys.
        poses: Each pose's index, by its key.
        revision: How often the state of an edge, or a key, has changed.
    """

    def __init__(self, planar: bool, map_frame: str | None) -> None:
        self.planar, self.map_frame = planar, map_frame
        self.poses: dict[str, int] = {}
        self.revision = 0
        self.keys: list[str] = []
        self._landmarks: dict[str, int] = {}  # the i-th is stored as MAP - 1 - i, since n grows
        self._order, self._successor = KeyOrder(), Rows(dtype=np.int32)
        self._source, self._target = Rows(dtype=np.int32), Rows(dtype=np.int32)
        self._measured, self._information = Rows(7), Rows(6, 6)
        self._lever_arms, self._free_axes = SparseRows(3), SparseRows(3)
        self._correlations, self._stated_classes = SparseRows(2), SparseRows(dtype=np.int8)
        self._states, self._repaired = SparseRows(dtype=np.int8), Rows(dtype=np.intp)

    def __len__(self) -> int:
        return self._source.count

    def add(self, edges: CheckedEdges) -> np.ndarray:
        """Append checked edges and return their ids, or raise a GraphError and append none."""
        poses, landmarks, before = self.poses, self._landmarks, len(self)
        if landmarks or edges.to_points:
            edges.refuse(self._find_clashes(edges))
        named = chain.from_iterable(zip(edges.sources, edges.targets, strict=True))
        new = {key: None for key in named if key not in poses and key not in landmarks}
        new.pop(NO_KEY, None)
        check_size(len(poses) + len(landmarks) + len(new), before + len(edges.sources))
        points = set(edges.targets) if edges.to_points else set()
        self.add_poses([key for key in new if key not in points])
        for key in filter(points.__contains__, new):
            landmarks[key] = MAP - 1 - len(landmarks)

        self._source.extend([poses.get(key, MAP) for key in edges.sources])
        self._target.extend([landmarks.get(key) or poses[key] for key in edges.targets])
        self._measured.extend(edges.measured)
        self._information.extend(edges.information)
        self._lever_arms.put(before, edges.lever_arms)
        self._free_axes.put(before, edges.free_axes)
        self._correlations.put(before, edges.correlations)
        self._stated_classes.put(before, edges.stated_classes)
        if edges.repaired.any():
            if not self._repaired.count:  # a front end that errs once errs on every edge
                warn_of_repairs(int(edges.repaired.sum()))
            self._repaired.extend(before + np.flatnonzero(edges.repaired))
        return np.arange(before, len(self))

    def set_state(self, ids: Iterable[int], state: EdgeState) -> None:
        """Remove or trust edges, or raise a GraphError and change none."""
        old = self._states.first(len(self))
        old = np.zeros(len(self), np.int8) if old is None else old
        new = changed_states(old, ids, state)
        if (new != old).any():
            self._states = SparseRows(dtype=np.int8)  # earlier snapshots keep the old ones
            self._states.put(0, new)
            self.revision += 1

    def rename(self, keys: list[str]) -> None:
        """Give the poses these distinct names, in their order."""
        self.poses, self.keys = {}, []
        self._order, self._successor = KeyOrder(), Rows(dtype=np.int32)
        self.add_poses(list(keys))
        self.revision += 1

    def frozen(self, anchor: Anchor | None = None) -> FrozenGraph:
        """The graph so far."""
        count = len(self)
        arrays = {
            "source": self._source.view(),
            "target": self._target.view(),
            "measured": self._measured.view(),
            "information": self._information.view(),
            "planar": self.planar,
            "_lever_arms": self._lever_arms.first(count),
            "_free_axes": self._free_axes.first(count),
            "_correlations": self._correlations.first(count),
            "_states": self._states.first(count),
            "_stated_classes": self._stated_classes.first(count),
            "_repaired": self._repaired.view(),
        }
        names = len(self.keys), self.keys, self.poses, tuple(self._landmarks)
        return FrozenGraph(*names, self._successor.view(), anchor, arrays)

    def add_poses(self, keys: list[str]) -> None:
        """Append poses with new keys."""
        start, successors, older = len(self.keys), [], {}
        for index, key in enumerate(keys, start):
            self.poses[key] = index
            before, after = self._order.insert(key, index)
            successors.append(after)
            if before is not None and before >= start:
                successors[before - start] = index
            elif before is not None:
                older[before] = index
        # A frozen graph can undo a pose's first successor, but not a change of it.
        if any(self._successor.view()[before] != NO_SUCCESSOR for before in older):
            self._successor = Rows.of(self._successor.view())
        for before, index in older.items():
            self._successor.overwrite(before, index)
        self.keys += keys
        self._successor.extend(successors)

    def _find_clashes(self, edges: CheckedEdges) -> dict[int, str]:
        """The edges that would make one key both a pose and a landmark."""
        faults, new = {}, set(edges.targets) if edges.to_points else set()
        surveyed = edges.noun == "fix" and edges.lever_arms is None
        for row, (source, target) in enumerate(zip(edges.sources, edges.targets, strict=True)):
            if edges.to_points and target in self.poses:
                faults[row] = f"{target!r} is a pose, so it cannot be a landmark"
            elif source in self._landmarks or source in new:
                faults[row] = f"{source!r} is a landmark, so it cannot be a pose"
            elif target in self._landmarks and not (edges.to_points or surveyed):
                faults[row] = f"{target!r} is a landmark, so it cannot be a pose"
        return faults
