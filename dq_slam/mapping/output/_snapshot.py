"""One solve's result, as the node's other threads read it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dq_slam.mapping.model import Datum, Floats, KeyframeScan
from dq_slam.mapping.output._whole_map import WholeMap
from dq_slam.solver import Solution, place_of


class Newest(NamedTuple):
    """The last pose of a robot's `Trajectory`, which describes the other fields."""

    frame: str
    in_map: bool
    is_current: bool
    stamp: int
    pose: np.ndarray  # (7,)
    covariance: np.ndarray  # (6, 6), in the axes of the frame


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Nothing changes it, so any thread may read it. Only `whole` costs as much as the map."""

    solution: Solution
    seconds: float
    size: int  # of the solution's poses
    pose_count: int  # of those that still have an edge
    edge_count: int  # of those that are not removed
    removed_count: int
    piece_count: int
    is_placed: bool  # whether anything says where the map is
    has_map: bool  # whether any pose is in it
    newest: dict[str, Newest]
    datum: Datum | None  # if fixes have placed the map there
    warnings: tuple[str, ...]
    scans: dict[str, KeyframeScan]
    make_whole: Callable[[], WholeMap]

    @cached_property
    def whole(self) -> WholeMap:
        """Every pose, sorted by robot and by time."""
        return self.make_whole()

    def pose_in_map(self, row: int | None) -> Floats | None:
        """A key's pose, if this solve has had it and it is in the map."""
        if row is None or row >= self.size or not self.is_placed:
            return None
        pose, _, in_map = place_of(self.solution, row)
        return tuple(pose.tolist()) if in_map else None
