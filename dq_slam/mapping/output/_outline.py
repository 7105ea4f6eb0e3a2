"""What the node needs of a map at each solve, in a form that can follow it as it grows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam.graph import MAP, is_removed
from dq_slam.mapping.output._whole_map import WholeMap
from dq_slam.solver import Solution, place_of


class End(NamedTuple):
    """Where a robot's `Trajectory` ends."""

    row: int
    origin: int  # the key whose frame it is in, or MAP
    frame: str
    is_current: bool


class Outline(NamedTuple):
    """Of a solution with `size` poses."""

    size: int
    pose_count: int  # of those that still have an edge
    removed: int  # edges
    pieces: int
    has_map: bool
    is_all_in_map: bool
    first: int | None  # the keyframe that starts the map
    ends: dict[str, End]

    @classmethod
    def of(cls, whole: WholeMap, solution: Solution, first: int | None) -> Outline:
        """That of a whole map."""
        ends, in_map = {}, whole.in_map
        for robot, each in whole.trajectories.items():
            row = int(each.rows[-1])
            origin = MAP if each.in_map else whole.firsts[solution.piece[row]]
            ends[robot] = End(row, origin, each.frame, each.is_current)
        counts = len(in_map), len(whole.order), int(np.count_nonzero(is_removed(solution.graph)))
        placed = bool(in_map.any()), bool(in_map[whole.order].all())
        return cls(*counts, len(whole.frames), *placed, first, ends)

    def grown(
        self, solution: Solution, appended: list[tuple[str, int]], size: int
    ) -> Outline | None:
        """The same with more keyframes, or None if one is not in its robot's last component."""
        ends = dict(self.ends)
        for robot, row in appended:
            if place_of(solution, row)[1] != place_of(solution, ends[robot].row)[1]:
                return None
            ends[robot] = ends[robot]._replace(row=row)
        return self._replace(size=size, pose_count=self.pose_count + size - self.size, ends=ends)
