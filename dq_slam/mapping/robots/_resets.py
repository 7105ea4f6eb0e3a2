"""Tell odometry that started afresh, or that says it was lost, from a robot that moved."""

from __future__ import annotations

import math
from enum import Enum, auto

from dq_slam.mapping.messages import Odometry
from dq_slam.mapping.model import SECOND, Floats, apart, is_near
from dq_slam.mapping.robots._history import PoseBuffer

# Each pair is of translation and rotation, in metres and radians.
_JITTER = (0.5, 0.5)  # a step that a scan matcher may take in no time
_ACCELERATION = (10.0, 20.0)  # a second squared: what tyres can do
_LEAST_TOP_SPEED = (3.0, 3.0)  # a second: that any robot may reach while nothing listens
_AT_ORIGIN = (1.0, 0.5)  # how far a robot may get between booting and its first odometry
_CREEP = 0.1  # a step, in either, that is not worth a restart

_REPLAYED = 0.05  # metres and radians within which a sample is one that was received before
_LATE = SECOND // 10  # a sample that is further back than this shows that the clock went back
_LEAD_IN = 5 * SECOND  # of a looping bag, that the node may have missed the first time round

LOST_VARIANCE = 9999.0  # square metres, as RTAB-Map's odometry states when it has lost track
# A variance that grows by this factor from one sample to the next, and past so many square metres,
# has leapt. Drivers that switch between standing and driving stay far under the second.
_LEAP = (100.0, 1.0)


class Tracking(Enum):
    """What the odometry says of itself."""

    GOOD = auto()
    LOST = auto()  # its latest sample means nothing
    INTERRUPTED = auto()  # it has a pose, but the motion since its last good one is unknown


class Motion(Enum):
    """How an odometry sample relates to those before it."""

    CONTINUOUS = auto()
    REPLAYED = auto()  # it has been received before, as from a looping bag
    RECOVERED = auto()  # the odometry was lost in between, and goes on in the same frame
    RESET = auto()  # the odometry started afresh


class ResetDetector:
    """Follows one robot's odometry, sample by sample.

    Attributes:
        latest_stamp: Of the last sample that this process has classified, or None.
        is_replaying: Whether the odometry has leapt back, and is the same as it was then.
    """

    def __init__(self) -> None:
        self.tracking, self.is_replaying = Tracking.GOOD, False
        self.latest_stamp: int | None = None
        self._speed = _SpeedCheck()
        self._variance = math.inf  # so that the first is no leap, whatever it is

    def has_pose(self, odometry: Odometry) -> bool:
        """Note what a sample says of the tracking. Return whether its pose means anything."""
        leapt = odometry.variance > max(_LEAP[0] * self._variance, _LEAP[1])
        if not any(odometry.pose[3:]) or (leapt and odometry.variance >= LOST_VARIANCE):
            self.tracking = Tracking.LOST
            return False
        if leapt or self.tracking is Tracking.LOST:
            self.tracking = Tracking.INTERRUPTED
        self._variance = odometry.variance
        return True

    def restore(self, stamp: int, pose: Floats, origin: Floats) -> None:
        """Learn the robot's speed from a sample that a journal holds."""
        self._speed.allows(stamp, pose, origin)

    def classify(self, stamp: int, pose: Floats, origin: Floats, known: PoseBuffer) -> Motion:
        """Relate a sample to the `known` ones. `origin` is the pose at which odometry starts."""
        previous, self.latest_stamp = self.latest_stamp, stamp
        tracking, self.tracking = self.tracking, Tracking.GOOD
        possible = self._speed.allows(stamp, pose, origin)
        if not known.stamps:
            return Motion.CONTINUOUS
        first, last = known.stamps[0], known.stamps[-1]
        if stamp <= last:
            same = stamp >= first and is_near(known.at(stamp), pose, _REPLAYED, _REPLAYED)
            looping = not possible or (previous is not None and previous < first)
            if same or stamp > last - _LATE or (looping and first - _LEAD_IN < stamp < first):
                self.is_replaying |= not possible and stamp < last - SECOND
                return Motion.REPLAYED
            possible &= not self.is_replaying  # it only began as before, so it was a reboot
        elif previous is not None and previous < last:  # it has skipped past the known ones
            possible &= not self.is_replaying
            possible |= is_near(known.pose(-1), pose, *_JITTER)
        self.is_replaying = False
        if not possible:
            return Motion.RESET
        return Motion.CONTINUOUS if tracking is Tracking.GOOD else Motion.RECOVERED


class _SpeedCheck:
    """Whether a robot can have made each step, by the speeds that it has shown."""

    def __init__(self) -> None:
        self._last: tuple[int, Floats] | None = None
        self._step: tuple[float, float] | None = None  # the last one's distance and angle
        self._seconds, self._top_speed = 0.0, [0.0, 0.0]

    def allows(self, stamp: int, pose: Floats, origin: Floats) -> bool:
        """Take a sample, and test the step to it. A clock that went back gives it no time."""
        last, self._last = self._last, (stamp, pose)
        if last is None:
            return True
        seconds, step = max(stamp - last[0], 0) / SECOND, apart(last[1], pose)
        if self._is_impossible(step, seconds) or self._leaps_to_origin(step, last[1], pose, origin):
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

    def _leaps_to_origin(
        self, step: tuple[float, float], before: Floats, pose: Floats, origin: Floats
    ) -> bool:
        """After a long silence any motion is possible, but a leap to the origin is a reboot."""
        left, was = apart(origin, pose), apart(origin, before)
        if left[0] > _AT_ORIGIN[0] or left[1] > _AT_ORIGIN[1] or sum(left) > sum(was) / 2:
            return False
        usual = math.fsum(self._step or ())
        return sum(step) > _CREEP + 2 * usual + min(self._seconds, 1.0)
