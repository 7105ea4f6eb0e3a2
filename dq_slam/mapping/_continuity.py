"""Tell odometry that started afresh, or that says it was lost, from a robot that moved."""

from __future__ import annotations

import math

from dq_slam.mapping._cdr import SECOND, Floats
from dq_slam.mapping._messages import Odometry
from dq_slam.mapping._track import apart

# Each pair is of translation and rotation, in metres and radians.
_JITTER = (0.5, 0.5)  # a step that a scan matcher may take in no time
_ACCELERATION = (10.0, 20.0)  # a second squared: what tyres can do
_LEAST_TOP_SPEED = (3.0, 3.0)  # a second: that any robot may reach while nothing listens
_AT_ORIGIN = (1.0, 0.5)  # how far a robot may get between booting and its first odometry
_CREEP = 0.1  # a step, in either, that is not worth a restart

LOST_VARIANCE = 9999.0  # square metres, as RTAB-Map's odometry states when it has lost track
# A variance that grows by this factor from one sample to the next, and past so many square metres,
# has leapt. Drivers that switch between standing and driving stay far under the second.
_LEAP = (100.0, 1.0)


class LossDetector:
    """Follows what one robot's odometry says of itself.

    Attributes:
        is_lost: Whether its latest sample means nothing.
        was_lost: Whether the motion since its last good sample is unknown. The caller clears it.
    """

    def __init__(self) -> None:
        self.is_lost = self.was_lost = False
        self._variance = math.inf  # so that the first is no leap, whatever it is

    def accepts(self, odometry: Odometry) -> bool:
        """Take a sample, and return whether it has a pose."""
        variance, has_pose = odometry.variance, any(odometry.pose[3:])
        leapt = variance > max(_LEAP[0] * self._variance, _LEAP[1])
        self.is_lost = not has_pose or (leapt and variance >= LOST_VARIANCE)
        self.was_lost |= self.is_lost or leapt
        if not self.is_lost:
            self._variance = variance
        return not self.is_lost


class Continuity:
    """Follows one robot's odometry, sample by sample."""

    def __init__(self) -> None:
        self._last: tuple[int, Floats] | None = None
        self._step: tuple[float, float] | None = None  # the last one's distance and angle
        self._seconds, self._top_speed = 0.0, [0.0, 0.0]

    def follows(self, stamp: int, pose: Floats, origin: Floats) -> bool:
        """Take a sample. Return whether the robot can have moved there from the last one.

        `origin` is the pose that odometry has when it starts. A clock that went back gives no time.
        """
        last, self._last = self._last, (stamp, pose)
        if last is None:
            return True
        seconds, step = max(stamp - last[0], 0) / SECOND, apart(last[1], pose)
        if self._is_impossible(step, seconds) or self._is_home(step, last[1], pose, origin):
            self._step = None
            return False
        self._step, self._seconds = step, seconds
        if seconds:
            # Stamps can come in bunches, which would pass for a great speed.
            self._top_speed = [
                max(top, size / max(seconds, 0.05))
                for top, size in zip(self._top_speed, step, strict=True)
            ]
        return True

    def _is_impossible(self, step: tuple[float, float], seconds: float) -> bool:
        if self._step is None:  # its speed is not known, so only a clock that went back can tell
            return not seconds and step[0] > 2 * _JITTER[0]
        for k in 0, 1:
            speed = self._step[k] / max(self._seconds, 0.05) + _ACCELERATION[k] * seconds / 2
            if seconds > 1:
                speed = min(speed, max(3 * self._top_speed[k], _LEAST_TOP_SPEED[k]))
            if step[k] > _JITTER[k] + 2 * self._step[k] + speed * seconds:
                return True
        return False

    def _is_home(
        self, step: tuple[float, float], before: Floats, pose: Floats, origin: Floats
    ) -> bool:
        """After a long silence any motion is possible, but a leap to the origin is a reboot."""
        left, was = apart(origin, pose), apart(origin, before)
        if left[0] > _AT_ORIGIN[0] or left[1] > _AT_ORIGIN[1] or sum(left) > sum(was) / 2:
            return False
        usual = math.fsum(self._step or ())
        return sum(step) > _CREEP + 2 * usual + min(self._seconds, 1.0)
