"""The back end's solution, sorted by robot and by time."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dq_slam.algebra import between
from dq_slam.backend import Backend
from dq_slam.mapping._batches import EdgeBatch
from dq_slam.mapping._settings import Settings
from dq_slam.mapping._timeline import Timeline
from dq_slam.solver import Solution


class Trajectory(NamedTuple):
    """One robot's keyframes, oldest first: those in the map, or else in its newest component."""

    frame: str
    in_map: bool
    rows: np.ndarray  # (k,) indices in the solution
    stamps: np.ndarray  # (k,)
    poses: np.ndarray  # (k, 7)


class Snapshot(NamedTuple):
    """One solve's result. Nothing changes it, so any thread may read it."""

    solution: Solution
    seconds: float
    order: np.ndarray  # (n,) the keys, oldest first
    stamps: np.ndarray  # (n,)
    in_map: np.ndarray  # (n,)
    poses: np.ndarray  # (n, 7), in the map, or else as seen from the first key of their component
    firsts: np.ndarray  # the first key of each component
    frames: list[str]  # the frame of each component
    trajectories: dict[str, Trajectory]


class Estimate:
    """Takes accepted edges and makes snapshots. Use it from one thread."""

    def __init__(self, settings: Settings) -> None:
        self._backend = Backend(settings.planar, settings.robust, map_frame=settings.map_frame)
        self._timeline = Timeline(settings)

    def add(self, batch: EdgeBatch) -> None:
        """Take edges, or raise a GraphError if they pass a limit."""
        ends = batch.sources, batch.targets
        self._backend.add_edges(*ends, batch.poses, information=batch.information)
        self._timeline.add(batch)

    def solve(self, settings: Settings, first_pose: Sequence[float]) -> Snapshot:
        """Bring the solution up to date. With no prior, the map starts at (7,) `first_pose`."""
        backend, timeline = self._backend, self._timeline
        backend.robust, backend.method = settings.robust, settings.method
        backend.loss = None if settings.loss == "none" else settings.loss
        backend.threads = settings.threads or None
        backend.memory_limit = settings.memory_limit_mb * 2**20 or None
        order = timeline.order()
        first = timeline.first_key(order)
        if first is not None:
            backend.anchor(first, first_pose)
        start = time.perf_counter()
        solution = backend.update()
        seconds = time.perf_counter() - start

        component, stamps, owners = solution.piece, timeline.stamps(), timeline.owners()[order]
        in_map = solution.in_map & (first is not None or timeline.has_prior)
        firsts = order[np.unique(component[order], return_index=True)[1]]
        frames = [
            settings.map_frame if in_map[key] else f"unmapped/{solution.keys[key]}"
            for key in firsts.tolist()
        ]
        poses = solution.poses
        if not in_map.all():
            poses = poses.copy()
            poses[~in_map] = between(poses[firsts[component[~in_map]]], poses[~in_map])
        trajectories = {}
        for number, robot in enumerate(timeline.robots):
            rows = order[owners == number]
            if len(rows):
                tied = bool(in_map[rows].any())
                rows = rows[in_map[rows] if tied else component[rows] == component[rows[-1]]]
                trajectories[robot] = Trajectory(
                    frames[component[rows[0]]], tied, rows, stamps[rows], poses[rows]
                )
        return Snapshot(
            solution, seconds, order, stamps, in_map, poses, firsts, frames, trajectories
        )
