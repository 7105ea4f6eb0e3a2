"""A graph that only grows, and whose snapshots cost no copy of its arrays."""

from __future__ import annotations

import numpy as np

from dq_slam.graph._edges import Edges
from dq_slam.graph._graph import MAP, Graph, split_key, warn_of_repairs
from dq_slam.graph._validation import check_size


class Rows:
    """An array that rows are appended to. Views of earlier rows stay valid and unchanged."""

    def __init__(self, *shape: int, dtype: type = float) -> None:
        self._data: np.ndarray = np.empty((0, *shape), dtype)
        self.count = 0

    def extend(self, rows: np.ndarray | list) -> None:
        """Append rows, doubling the room when it runs out."""
        end = self.count + len(rows)
        if end > len(self._data):
            room = np.empty((max(end, 2 * self.count), *self._data.shape[1:]), self._data.dtype)
            room[: self.count] = self._data[: self.count]
            self._data = room
        self._data[self.count : end] = rows
        self.count = end

    def view(self) -> np.ndarray:
        """The rows so far, read-only."""
        view = self._data[: self.count]
        view.flags.writeable = False
        return view


class GraphStore:
    """Keys and edges, numbered in the order of their arrival."""

    def __init__(self, planar: bool, map_frame: str | None) -> None:
        self.planar, self.map_frame = planar, map_frame
        self.index: dict[str, int] = {}
        self._keys: list[str] = []
        self._source, self._target = Rows(dtype=np.int32), Rows(dtype=np.int32)
        self._measured, self._information = Rows(7), Rows(6, 6)
        self._odometry, self._repaired = Rows(dtype=bool), Rows(dtype=np.intp)

    def __len__(self) -> int:
        return self._source.count

    def add(self, edges: Edges) -> None:
        """Append checked edges."""
        index, keys, before = self.index, self._keys, len(self)
        arrivals = {*edges.sources, *edges.targets}.difference(index, [self.map_frame])
        check_size(len(keys) + len(arrivals), before + len(edges.sources))
        odometry = []
        for ends in zip(edges.sources, edges.targets, strict=True):
            known = len(keys)
            for key in ends:
                if key not in index and key != self.map_frame:
                    index[key] = len(keys)
                    keys.append(key)
            odometry.append(self._is_odometry(*ends, len(keys) > known))
        self._source.extend([index.get(key, MAP) for key in edges.sources])
        self._target.extend([index[key] for key in edges.targets])
        self._measured.extend(edges.measured)
        self._information.extend(edges.information)
        self._odometry.extend(odometry)
        if edges.repaired.any():
            if not self._repaired.count:  # a front end that errs once errs on every edge
                warn_of_repairs(int(edges.repaired.sum()))
            self._repaired.extend(before + np.flatnonzero(edges.repaired))

    def _is_odometry(self, source: str, target: str, brings_pose: bool) -> bool:
        """Odometry brings a new pose. But a closure may overtake it, so numbers count too."""
        if source == self.map_frame:
            return False
        (name, first), (other, second) = split_key(source), split_key(target)
        if name != other or first is None or second is None:
            return brings_pose
        if abs(first - second) == 1:
            return True
        return brings_pose and f"{name}{max(first, second) - 1}" not in self.index

    def snapshot(self, first: int = 0) -> Graph:
        """The graph so far, with its map frame carried by pose `first`."""
        arrays = (self._source, self._target, self._measured, self._information)
        source, target, measured, information = (rows.view() for rows in arrays)
        return Graph(
            *(self._keys.copy(), source, target, measured, information, self.planar),
            _odometry=self._odometry.view(),
            _repaired=self._repaired.view(),
            _first=first,
        )
