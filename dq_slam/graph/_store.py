"""A graph that only grows, and whose snapshots cost no copy of its arrays."""

from __future__ import annotations

import numpy as np

from dq_slam import kernels
from dq_slam.graph._edges import Edges
from dq_slam.graph._graph import MAP, Graph, split_key, warn_of_repairs
from dq_slam.graph._validation import check_size

_CLOSURE, _BRINGING, _CONSECUTIVE = range(3)  # kinds of edge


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
        self._kind, self._repaired = Rows(dtype=np.int8), Rows(dtype=np.intp)
        self._numbers: list[tuple[str, int | None]] = []  # each key, split
        self._late = self._unnumbered = False  # whether odometry ever came so

    def __len__(self) -> int:
        return self._source.count

    def add(self, edges: Edges) -> None:
        """Append checked edges."""
        index, keys, before = self.index, self._keys, len(self)
        arrivals = {*edges.sources, *edges.targets}.difference(index, [self.map_frame])
        check_size(len(keys) + len(arrivals), before + len(edges.sources))
        ends, kinds, numbers = [], [], self._numbers
        for pair in zip(edges.sources, edges.targets, strict=True):
            known = len(keys)
            for key in pair:
                if key not in index and key != self.map_frame:
                    index[key] = len(keys)
                    keys.append(key)
                    numbers.append(split_key(key))
            source, target = index.get(pair[0], MAP), index[pair[1]]
            ends.append((source, target))
            kinds.append(_CLOSURE if source == MAP else self._classify(source, target, known))
        self._source.extend([source for source, _ in ends])
        self._target.extend([target for _, target in ends])
        self._measured.extend(edges.measured)
        self._information.extend(edges.information)
        self._kind.extend(kinds)
        if edges.repaired.any():
            if not self._repaired.count:  # a front end that errs once errs on every edge
                warn_of_repairs(int(edges.repaired.sum()))
            self._repaired.extend(before + np.flatnonzero(edges.repaired))

    def snapshot(self, first: int = 0) -> Graph:
        """The graph so far, with its map frame carried by pose `first`."""
        arrays = (self._source, self._target, self._measured, self._information)
        source, target, measured, information = (rows.view() for rows in arrays)
        return Graph(
            *(self._keys.copy(), source, target, measured, information, self.planar),
            _odometry=self._odometry(),
            _repaired=self._repaired.view(),
            _first=first,
        )

    def _classify(self, source: int, target: int, known: int) -> int:
        (name, first), (other, second) = self._numbers[source], self._numbers[target]
        brings = max(source, target) >= known
        if name == other and first is not None and second in (first - 1, first + 1):
            self._late |= not brings
            return _CONSECUTIVE
        self._unnumbered |= brings
        return _BRINGING if brings else _CLOSURE

    def _odometry(self) -> np.ndarray:
        """The edges between consecutive numbers, and the others that brought a new pose.

        A closure that overtook the odometry gives way when the odometry comes.
        """
        kind = self._kind.view()
        if not (self._late and self._unnumbered):
            return kind != _CLOSURE
        order = np.r_[np.flatnonzero(kind == _CONSECUTIVE), np.flatnonzero(kind == _BRINGING)]
        ends = self._source.view()[order], self._target.view()[order]
        odometry = kind == _CONSECUTIVE
        odometry[order[kernels.label_components(len(self._keys), *ends)[1]]] = True
        return odometry
