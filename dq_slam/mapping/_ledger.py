"""What the intake remembers of the edges that it has accepted."""

from __future__ import annotations

from array import array

import numpy as np

from dq_slam.graph import MAP
from dq_slam.mapping._batches import EdgeBatch
from dq_slam.mapping._events import NewRun
from dq_slam.mapping._messages import EdgeKind
from dq_slam.mapping._names import renamed


class Ledger:
    """Keys and edges, numbered in the order of their arrival, as the back end numbers them.

    Attributes:
        rows: Each key's row in a solution.
        digests: Of every edge, removed or not.
    """

    def __init__(self, map_frame: str) -> None:
        self._map_frame = map_frame
        self.rows: dict[str, int] = {}
        self.digests: set[bytes] = set()
        self.landmarks: set[str] = set()
        self.removed: set[int] = set()
        self._ends, self._kinds = array("i"), array("B")

    def __len__(self) -> int:
        return len(self._kinds)

    def add(self, batch: EdgeBatch) -> None:
        """Take accepted edges."""
        rows, map_frame = self.rows, self._map_frame
        self._ends.extend(
            MAP if key == map_frame else rows.setdefault(key, len(rows))
            for ends in zip(batch.sources, batch.targets, strict=True)
            for key in ends
        )
        self._kinds.extend(batch.kinds.tolist())
        self.digests.update(batch.digests)
        self.landmarks.update(batch.landmarks())

    def rename(self, run: NewRun) -> None:
        """Begin a new run."""
        self.rows = {key: row for row, key in enumerate(renamed(self.rows, run, self.landmarks))}

    def between(self, first: str, second: str, kind: EdgeKind | None = None) -> list[int]:
        """The ids of the edges between two keys, in either direction, that are not removed."""
        rows = [MAP if key == self._map_frame else self.rows.get(key) for key in (first, second)]
        if None in rows:
            return []
        ends = np.sort(np.array(self._ends).reshape(-1, 2), axis=1)
        ids = np.flatnonzero((ends == np.sort(np.array(rows))).all(axis=1)).tolist()
        return [k for k in ids if k not in self.removed and kind in (None, self._kinds[k])]

    def priors(self, keys: set[str], kind: EdgeKind) -> list[int]:
        """The ids of the priors of one kind on any of these keys, that are not removed."""
        rows, ids = (
            {self.rows.get(key) for key in keys},
            np.flatnonzero(np.array(self._kinds) == kind),
        )
        return [k for k in ids.tolist() if k not in self.removed and self._ends[2 * k + 1] in rows]
