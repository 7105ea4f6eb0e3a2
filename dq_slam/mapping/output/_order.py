"""When each keyframe was made, by which robot, and so in what order they come."""

from __future__ import annotations

import logging
from array import array

import numpy as np

from dq_slam.graph import GraphStore, split_key
from dq_slam.mapping.model import MAX_ROBOTS, SECOND, EdgeBatch, Settings, robot_of, run_of

NO_ROBOT = -1

_log = logging.getLogger("dq_slam")
_NEVER = 2**63 - 1


class KeyframeOrder:
    """Sorts the keys of a store by time. The result does not depend on their order of arrival.

    An edge's stamp is that of its newer end, so a key is as old as the earliest edge that touches
    it. Edges between consecutive numbers overrule the others, since closures are stamped loosely.
    """

    def __init__(self, settings: Settings, store: GraphStore) -> None:
        self._store = store
        self.landmarks: set[str] = set()
        self.robots = list(settings.robots)  # "" is the robot whose keys have no prefix
        self._map_frame = settings.map_frame
        self._starts: dict[str, tuple[int, int, int]] = {}  # name: series, first number, robot
        self._series, self._number, self._robot = array("q"), array("d"), array("q")
        self._run = array("q")  # each key's run; the present one is the last
        # Twice the stamp, plus one at an edge's target, so that of equals the source comes first.
        self._by_step, self._by_any = array("q"), array("q")

    def add(self, batch: EdgeBatch) -> None:
        """Learn from edges that the store has just taken."""
        series, number = self._series, self._number
        self.landmarks.update(batch.landmarks())
        for key in self._store.keys[len(series) :]:
            self._name(key)
            self._by_step.append(_NEVER)
            self._by_any.append(_NEVER)
        rows = zip(batch.sources, batch.targets, (2 * batch.times + [0, 1]).tolist(), strict=True)
        for source, target, times in rows:
            prior = source == self._map_frame
            ends = [self._store.poses[key] for key in ([target] if prior else [source, target])]
            a, b = ends[0], ends[-1]
            step = series[a] == series[b] and abs(number[a] - number[b]) == 1
            known = self._by_step if step else self._by_any
            for end, time in zip(ends, times[prior:], strict=True):
                if time < known[end]:
                    known[end] = time

    def reread_keys(self) -> None:
        """Follow the store's keys, after a new run has renamed them."""
        self._starts = {}
        del self._series[:], self._number[:], self._robot[:], self._run[:]
        for key in self._store.keys:
            self._name(key)

    def is_current(self, row: int) -> bool:
        """Whether a key is of the present run."""
        return self._run[row] == _NEVER

    def stamps(self) -> np.ndarray:
        """Return each key's stamp, (n,)."""
        return self._times() // 2

    def owners(self) -> np.ndarray:
        """Return each key's index in `robots`, or NO_ROBOT, (n,)."""
        return np.array(self._robot)

    def order(self) -> np.ndarray:
        """Sort the keys by run; then by number if they differ only in that, and else by stamp."""
        series = np.array(self._series)
        by_number = np.lexsort((np.array(self._number), series))
        rank = np.unique(self._times(), return_inverse=True)[1][by_number]
        # No key is later than one with a higher number. The offset keeps each series to itself.
        offset = series[by_number] * len(series)
        rank = np.minimum.accumulate((rank + offset)[::-1])[::-1] - offset
        return by_number[np.lexsort((rank, np.array(self._run)[by_number]))]

    def first(self, order: np.ndarray) -> int | None:
        """Return the key that starts the map: the first robot's first, if it has one."""
        own = order[self.owners()[order] == 0]
        keys = self._store.keys
        # A later epoch's clock may be behind, and only the order of arrival shows that.
        return next((int(row) for row in own if "@" not in keys[row] or row == own.min()), None)

    def _times(self) -> np.ndarray:
        by_step = np.array(self._by_step)
        return np.where(by_step == _NEVER, np.array(self._by_any), by_step)

    def _name(self, key: str) -> None:
        name, number = split_key(key)
        name += "\0" if number is None else ""
        if name not in self._starts:
            robot = NO_ROBOT if key in self.landmarks else self._find_robot(robot_of(key))
            self._starts[name] = (len(self._starts), number or 0, robot)
        series, first, robot = self._starts[name]
        self._series.append(series)
        self._number.append((number or 0) - first)  # a difference stays exact for 64-bit ids
        self._robot.append(robot)
        self._run.append(run_of(key) or _NEVER)

    def _find_robot(self, name: str) -> int:
        if name not in self.robots:
            if len(self.robots) >= MAX_ROBOTS:
                _log.warning("over %d robots: %r gets no topics of its own", MAX_ROBOTS, name)
                return NO_ROBOT
            self.robots.append(name)
        return self.robots.index(name)


def distinct_seconds(stamps: np.ndarray, order: np.ndarray) -> np.ndarray:
    """A trajectory's times must differ: of equal stamps, all but the last go microseconds back."""
    rows = order[np.argsort(stamps[order], kind="stable")]
    later = np.empty_like(stamps)
    later[rows] = np.searchsorted(stamps[rows], stamps[rows], "right") - np.arange(len(rows)) - 1
    return (stamps - 1000 * later) / SECOND
