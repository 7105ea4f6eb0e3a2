"""One robot's odometry over time."""

from __future__ import annotations

import math
from array import array
from bisect import bisect_left

import numpy as np

from dq_slam.graph import MAX_TRANSLATION
from dq_slam.mapping._cdr import Floats

_STILL = 1e-3  # metres and radians within which a robot counts as standing


def is_pose(pose: Floats) -> bool:
    """Whether seven numbers are finite and hold a rotation."""
    return math.hypot(*pose) < MAX_TRANSLATION and math.hypot(*pose[3:]) > 1e-6


def is_near(a: Floats, b: Floats, distance: float, angle: float) -> bool:
    """Whether two poses differ by less than this distance and this angle."""
    return math.dist(a[:3], b[:3]) < distance and abs(_cosine(a, b)) > math.cos(angle / 2)


class Track:
    """Poses at rising stamps. Standing takes no memory, and past `capacity` old ones thin out."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self.clear()

    def clear(self) -> None:
        """Forget every pose."""
        self.stamps, self._values = array("q"), array("d")

    def pose(self, index: int) -> Floats:
        """Return the pose at an index of `stamps`."""
        start = index % len(self.stamps) * 7
        return tuple(self._values[start : start + 7])

    def add(self, stamp: int, pose: Floats) -> bool:
        """Append a later pose. Return False if all it did was to prolong a standstill."""
        if len(self.stamps) > 1:
            rest = self.pose(-2)
            if is_near(rest, pose, _STILL, _STILL) and is_near(rest, self.pose(-1), _STILL, _STILL):
                self.stamps[-1], self._values[-7:] = stamp, array("d", pose)
                return False
        if len(self.stamps) >= self._capacity:
            keep = np.r_[0 : len(self.stamps) // 2 : 2, len(self.stamps) // 2 : len(self.stamps)]
            self._values = array("d", np.reshape(self._values, (-1, 7))[keep].tobytes())
            self.stamps = array("q", np.asarray(self.stamps)[keep].tobytes())
        self.stamps.append(stamp)
        self._values.extend(pose)
        return True

    def at(self, stamp: int) -> Floats:
        """Interpolate as tf2 does. Outside the track, return its nearer end."""
        after = bisect_left(self.stamps, stamp)
        if after in (0, len(self.stamps)):
            return self.pose(-1 if after else 0)
        a, b = self.pose(after - 1), self.pose(after)
        share = (stamp - self.stamps[after - 1]) / (self.stamps[after] - self.stamps[after - 1])
        cosine = _cosine(a, b)
        arc = math.acos(min(abs(cosine), 1 - 1e-15))
        from_a = math.sin((1 - share) * arc) / math.sin(arc) / math.hypot(*a[3:])
        from_b = math.sin(share * arc) / math.sin(arc) / math.copysign(math.hypot(*b[3:]), cosine)
        return (
            *(a[k] + share * (b[k] - a[k]) for k in range(3)),
            *(from_a * a[k] + from_b * b[k] for k in range(3, 7)),
        )


def _cosine(a: Floats, b: Floats) -> float:
    dot = a[3] * b[3] + a[4] * b[4] + a[5] * b[5] + a[6] * b[6]
    return dot / (math.hypot(*a[3:]) * math.hypot(*b[3:]))
