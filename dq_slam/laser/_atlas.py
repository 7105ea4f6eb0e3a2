"""The scans of all the keyframes, and where a solution puts them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from dq_slam.laser._geometry import Cloud, Scan
from dq_slam.solver import Solution


class Match(NamedTuple):
    """A measured pose of one keyframe in another."""

    source: str
    target: str
    pose: np.ndarray
    covariance: np.ndarray  # (3, 3), in the target's axes


class Entry:
    """A keyframe's scan. It is the `index`-th of the entries in `run`."""

    def __init__(self, key: str, scan: Scan, run: list[Entry]) -> None:
        self.key, self.scan, self.run, self.index = key, scan, run, len(run)
        self._cloud: Cloud | None = None

    @property
    def cloud(self) -> Cloud:
        """The scan's points to match, which are worked out when they are first needed."""
        self._cloud = self._cloud or self.scan.cloud()
        return self._cloud


class Atlas:
    """Follows the solutions of one `Backend`, whose keys are in the order of their arrival."""

    def __init__(self) -> None:
        self.entries: dict[str, Entry] = {}
        self._runs: dict[str, list[Entry]] = {}
        self._rows: dict[str, int] = {}

    def add(self, key: str, scan: Scan, name: str) -> None:
        """Take the next keyframe of the run with this name."""
        self.entries[key] = entry = Entry(key, scan, self.run(name))
        entry.run.append(entry)

    def run(self, name: str) -> list[Entry]:
        """The keyframes of one run of one robot, oldest first. The list grows with the run."""
        return self._runs.setdefault(name, [])

    def rename(
        self, rename: Callable[[Iterable[str]], list[str]], run_of: Callable[[str], str]
    ) -> None:
        """Follow a change of the keys, and so of the runs' names."""
        self.entries = dict(zip(rename(self.entries), self.entries.values(), strict=True))
        self._rows = {}
        for key, entry in self.entries.items():
            entry.key = key
        self._runs = {run_of(t[0].key) if t else name: t for name, t in self._runs.items()}

    def rows(self, solution: Solution) -> dict[str, int]:
        """Each key's index in a solution."""
        known = len(self._rows)
        self._rows.update((key, row) for row, key in enumerate(solution.keys[known:], known))
        return self._rows

    def poses(self, solution: Solution, entries: Iterable[Entry]) -> np.ndarray:
        """(k, 3) the poses of some keyframes in a planar solution."""
        rows = self.rows(solution)
        poses = solution.poses[[rows[entry.key] for entry in entries]]
        return np.column_stack([poses[:, :2], 2 * np.arctan2(poses[:, 5], poses[:, 6])])

    def in_map(self, solution: Solution) -> list[Entry]:
        """The keyframes that are in the map."""
        entries = (self.entries.get(solution.keys[row]) for row in np.flatnonzero(solution.in_map))
        return [entry for entry in entries if entry]
