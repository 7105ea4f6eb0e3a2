"""When each keyframe was made, by which robot, and so in what order they come."""

from __future__ import annotations

import logging
from array import array
from typing import NamedTuple

import numpy as np

from dq_slam.graph import GraphStore, split_key
from dq_slam.mapping.model import MAX_ROBOTS, SECOND, EdgeBatch, Settings, robot_of, run_of

NO_ROBOT = -1

_log = logging.getLogger("dq_slam")
_NEVER = 2**63 - 1


class KeyTimes(NamedTuple):
    """A copy of what a `KeyframeOrder` knows of n keys. All but `robots` are (n,)."""

    robots: tuple[str, ...]
    owners: np.ndarray  # each key's index in `robots`, or NO_ROBOT
    series: np.ndarray
    numbers: np.ndarray
    runs: np.ndarray
    times: np.ndarray

    def is_current(self, row: int) -> bool:
        """Whether a key is of the present run."""
        return bool(self.runs[row] == _NEVER)

    def stamps(self) -> np.ndarray:
        """Each key's stamp."""
        return self.times // 2

    def order(self) -> np.ndarray:
        """Sort the keys by run; then by number if they differ only in that, and else by stamp."""
        by_number = np.lexsort((self.numbers, self.series))
        rank = np.unique(self.times, return_inverse=True)[1][by_number]
        # No key is later than one with a higher number. The offset keeps each series to itself.
        offset = self.series[by_number] * len(self.series)
        rank = np.minimum.accumulate((rank + offset)[::-1])[::-1] - offset
        return by_number[np.lexsort((rank, self.runs[by_number]))]

    def first(self, order: np.ndarray, keys: list[str]) -> int | None:
        """The key that starts the map: the first robot's first, if it has one."""
        own = order[self.owners[order] == 0]
        # A later epoch's clock may be behind, and only the order of arrival shows that.
        return next((int(row) for row in own if "@" not in keys[row] or row == own.min()), None)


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
        self._highest: dict[int, float] = {}  # the greatest number of each series
        self._marked, self._is_disturbed = 0, False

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
                    before, known[end] = self.time(end), time
                    self._is_disturbed |= end < self._marked and self.time(end) != before

    def reread_keys(self) -> None:
        """Follow the store's keys, after a new run has renamed them."""
        self._starts, self._highest, self._is_disturbed = {}, {}, True
        del self._series[:], self._number[:], self._robot[:], self._run[:]
        for key in self._store.keys:
            self._name(key)

    def frozen(self) -> KeyTimes:
        """The keys as they are now."""
        by_step = np.array(self._by_step)
        times = np.where(by_step == _NEVER, np.array(self._by_any), by_step)
        owners, series, numbers, runs = map(
            np.array, (self._robot, self._series, self._number, self._run)
        )
        return KeyTimes(tuple(self.robots), owners, series, numbers, runs, times)

    def time(self, row: int) -> int:
        """Twice a key's stamp, or one more."""
        return self._by_any[row] if self._by_step[row] == _NEVER else self._by_step[row]

    def appended(self, last: dict[str, int]) -> list[tuple[str, int]] | None:
        """The robots and rows of the keyframes since the call before, if they only go on in time.

        `last` has the row at which each robot's present run ended then.
        """
        rows, is_disturbed = range(self._marked, len(self._series)), self._is_disturbed
        self._marked, self._is_disturbed, last, found = rows.stop, False, dict(last), []
        for row in () if is_disturbed else rows:
            if self._robot[row] == NO_ROBOT:
                continue
            before = last.get(robot := self.robots[self._robot[row]])
            if before is None or self._run[row] != _NEVER:
                return None
            if self.time(row) < self.time(before) + (self._series[row] != self._series[before]):
                return None
            last[robot] = row
            found.append((robot, row))
        return None if is_disturbed else found

    def _name(self, key: str) -> None:
        name, number = split_key(key)
        name += "\0" if number is None else ""
        if name not in self._starts:
            robot = NO_ROBOT if key in self.landmarks else self._find_robot(robot_of(key))
            self._starts[name] = (len(self._starts), number or 0, robot)
        series, first, robot = self._starts[name]
        self._series.append(series)
        self._number.append((number or 0) - first)  # a difference stays exact for 64-bit ids
        self._is_disturbed |= self._number[-1] < self._highest.get(series, 0)
        self._highest[series] = max(self._number[-1], self._highest.get(series, 0))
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
