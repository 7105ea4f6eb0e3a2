"""A robot's odometry over time, and where its keyframes lie along it."""

from __future__ import annotations

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dq_slam.mapping.model import SECOND, Floats, interpolate, is_near

SAME_TIME = 1000  # nanoseconds: a stamp that went through a float64 is this close
_LONGEST_GAP = 2 * SECOND  # in the odometry of a moving robot, that is interpolated across
_STANDING = 1e-3  # metres and radians within which samples are stored as one
_UNMOVED = 0.01  # the same, within which a longer gap is interpolated across too
_MAX_SEGMENTS = 1000


class PoseBuffer:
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
            if is_near(rest, pose, _STANDING, _STANDING) and is_near(
                rest, self.pose(-1), _STANDING, _STANDING
            ):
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
        """The interpolated pose at a stamp. Outside the buffer, it is that of the nearer end."""
        after = bisect_left(self.stamps, stamp)
        if after in (0, len(self.stamps)):
            return self.pose(-1 if after else 0)
        before, end = self.stamps[after - 1], self.stamps[after]
        return interpolate(
            self.pose(after - 1), self.pose(after), (stamp - before) / (end - before)
        )


class Keyframe(NamedTuple):
    """A keyframe, and the odometry at its stamp."""

    key: str
    stamp: int
    pose: Floats


@dataclass(eq=False)
class OdometrySegment:
    """Odometry at rising stamps. A step back of the clock, a reset or a new run begins another.

    Those of one `epoch` share an odometry frame and a run, so odometry relates their keyframes.
    """

    epoch: int
    buffer: PoseBuffer
    start: int = 0  # a new run shares its buffer with the segment before it, from this stamp on
    keyframes: list[Keyframe] = field(default_factory=list)

    def spans(self, stamp: int) -> bool:
        """Whether a stamp lies between the segment's first sample and its last."""
        stamps = self.buffer.stamps
        return bool(stamps) and max(self.start, stamps[0]) <= stamp + SAME_TIME <= (
            stamps[-1] + 2 * SAME_TIME
        )

    def knows(self, stamp: int) -> bool:
        """Whether the pose at a stamp can be interpolated."""
        if not self.spans(stamp):
            return False
        stamps, after = self.buffer.stamps, bisect_right(self.buffer.stamps, stamp + SAME_TIME)
        if after == len(stamps) or stamp - stamps[after - 1] <= SAME_TIME:
            return True
        ends = self.buffer.pose(after - 1), self.buffer.pose(after)
        gap = stamps[after] - stamps[after - 1]
        return gap <= _LONGEST_GAP or is_near(*ends, _UNMOVED, _UNMOVED)


class OdometryHistory:
    """One robot's segments, oldest first. The last is the present one."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self.segments = [OdometrySegment(0, PoseBuffer(capacity))]

    @property
    def present(self) -> OdometrySegment:
        return self.segments[-1]

    def add(self, stamp: int, pose: Floats, reset: bool) -> bool:
        """Take odometry. Return False if all it did was to prolong a standstill."""
        stamps = self.present.buffer.stamps
        if stamps and (reset or stamp <= stamps[-1]):
            self._begin(OdometrySegment(self.present.epoch + reset, PoseBuffer(self._capacity)))
        return self.present.buffer.add(stamp, pose)

    def cut(self, stamp: int) -> None:
        """Begin a new run at a stamp. The odometry goes on, but relates nothing across it."""
        self._begin(OdometrySegment(self.present.epoch + 1, self.present.buffer, stamp))

    def is_ahead(self, stamp: int) -> bool:
        """Whether the odometry has yet to reach a stamp."""
        stamps = self.present.buffer.stamps
        if not stamps or stamp <= stamps[-1] + SAME_TIME:
            return not stamps
        # After the clock went back, older odometry has such a stamp too.
        return stamp < stamps[-1] + SECOND or self.segment_at(stamp) is None

    def segment_at(self, stamp: int) -> OdometrySegment | None:
        """The newest segment that spans a stamp."""
        return next((each for each in reversed(self.segments) if each.spans(stamp)), None)

    def keyframes_before(
        self, segment: OdometrySegment, stamp: int | None = None
    ) -> Iterator[Keyframe]:
        """The keyframes of a segment's epoch, from a stamp of it or from its end, newest first."""
        for each in self.segments[self.segments.index(segment) :: -1]:
            if each.epoch != segment.epoch:
                return
            count = len(each.keyframes)
            if each is segment and stamp is not None:
                count = bisect_right(each.keyframes, stamp + SAME_TIME, key=lambda k: k.stamp)
            yield from map(each.keyframes.__getitem__, range(count - 1, -1, -1))

    def last_keyframe(self, segment: OdometrySegment, stamp: int | None = None) -> Keyframe | None:
        """The first of `keyframes_before`, if there is one."""
        return next(self.keyframes_before(segment, stamp), None)

    def _begin(self, segment: OdometrySegment) -> None:
        self.segments = [*self.segments[1 - _MAX_SEGMENTS :], segment]
