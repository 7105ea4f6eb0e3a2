"""One solve's result, sorted by robot and by time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam.graph import MAP, is_removed
from dq_slam.mapping.model import Datum, KeyframeScan
from dq_slam.solver import Solution, covariance_in_source


class Trajectory(NamedTuple):
    """One robot's poses, oldest first: those in the map, or else in its newest component."""

    frame: str
    in_map: bool
    is_current: bool  # whether it ends at the newest keyframe of the robot's present run
    rows: np.ndarray  # (k,) indices in the solution
    stamps: np.ndarray  # (k,)
    poses: np.ndarray  # (k, 7) of the robot, also where keyframes are of a sensor


class Snapshot(NamedTuple):
    """One solve's result. Nothing changes it, so any thread may read it."""

    solution: Solution
    seconds: float
    order: np.ndarray  # the keys that still have an edge, oldest first
    stamps: np.ndarray  # (n,)
    in_map: np.ndarray  # (n,)
    poses: np.ndarray  # (n, 7), in the map, or else as seen from the first key of their component
    firsts: dict[int, int]  # the first key of each component
    frames: dict[int, str]  # the frame of each component
    trajectories: dict[str, Trajectory]
    datum: Datum | None  # if fixes have placed the map there
    warnings: tuple[str, ...]
    scans: dict[str, KeyframeScan]

    @property
    def edge_count(self) -> int:
        """How many edges are not removed."""
        return int(np.count_nonzero(~is_removed(self.solution.graph)))

    def covariance(self, trajectory: Trajectory) -> np.ndarray:
        """The (6, 6) covariance of a trajectory's newest pose, in the axes of its frame."""
        row = trajectory.rows[-1]
        origin = MAP if trajectory.in_map else self.firsts[self.solution.piece[row]]
        covariance = covariance_in_source(self.solution, origin, row)
        lever = trajectory.poses[-1, :3] - self.poses[row, :3]
        if not lever.any() or not np.isfinite(covariance).all():
            return covariance
        carry = np.eye(6)
        carry[:3, 3:] = np.cross(np.eye(3), lever).T
        return carry @ covariance @ carry.T
