"""One robot's map -> odom, from its keyframes and its odometry."""

from __future__ import annotations

import time
from functools import lru_cache

import numpy as np

from dq_slam.algebra import compose, invert
from dq_slam.mapping._cdr import SECOND, Floats
from dq_slam.mapping._estimate import Trajectory
from dq_slam.mapping._timeline import MAX_ROBOTS
from dq_slam.mapping._track import Track

_CAPACITY = 50_000
_SILENCE = 0.5  # seconds without odometry, after which a keyframe no longer waits for it


class Correction:
    """Keeps the odometry, and pairs it with a keyframe."""

    def __init__(self) -> None:
        self.frame = ""  # the odometry's, once it has been heard
        self._track = Track(_CAPACITY)
        self._heard_at = 0.0
        self._looped = False
        self._paired: tuple[int, Floats] | None = None  # old odometry thins out, but not this

    def add(self, stamp: int, pose: Floats) -> None:
        """Take odometry. One that is a little late is left out; a jump back starts afresh."""
        stamps = self._track.stamps
        if stamps and stamp < stamps[-1] - SECOND:
            self._track.clear()
            self._looped, self._paired = True, None
        elif stamps and stamp <= stamps[-1]:
            return
        self._track.add(stamp, pose)
        self._heard_at = time.monotonic()

    def restart(self) -> None:
        """Forget all odometry but the latest, since the map begins again."""
        if self._track.stamps:
            latest = self._track.stamps[-1], self._track.pose(-1)
            self._track.clear()
            self._track.add(*latest)
        self._looped, self._paired = False, None

    def from_start(self, pose: Floats) -> np.ndarray:
        """The map -> odom that puts the first odometry at this pose."""
        return _correction(pose, self._track.pose(0))

    def from_trajectory(self, trajectory: Trajectory) -> np.ndarray:
        """The map -> odom that puts the odometry on the newest keyframe that it has reached."""
        first, last = self._track.stamps[0], self._track.stamps[-1]
        silent = time.monotonic() - self._heard_at > _SILENCE
        reached = np.flatnonzero(trajectory.stamps <= last + silent * SECOND)
        row = reached[-1] if len(reached) else 0 if self._looped else -1
        stamp = int(trajectory.stamps[row])
        if self._paired and self._paired[0] == stamp:
            odometry = self._paired[1]
        else:
            odometry = self._track.at(stamp)
            self._paired = (stamp, odometry) if first <= stamp <= last else None
        return _correction(tuple(trajectory.poses[row].tolist()), odometry)


@lru_cache(maxsize=2 * MAX_ROBOTS)  # it is broadcast far more often than it changes
def _correction(pose: Floats, odometry: Floats) -> np.ndarray:
    return compose(pose, invert(odometry))
