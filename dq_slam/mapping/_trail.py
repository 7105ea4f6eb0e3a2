"""Where a robot's keyframes lie along its odometry."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from dq_slam.mapping._cdr import SECOND, Floats
from dq_slam.mapping._track import Track, is_near

SAME_TIME = 1000  # nanoseconds: a stamp that went through a float64 is this close
_LONGEST_GAP = 2 * SECOND  # in the odometry of a moving robot, that is interpolated across
_STILL = 0.01  # metres and radians
_MAX_STRETCHES = 1000


class Place(NamedTuple):
    """A keyframe, and the odometry at its stamp."""

    key: str
    stamp: int
    pose: Floats


@dataclass(eq=False)
class Stretch:
    """Odometry at rising stamps. A step back of the clock, a reset or a new run begins another.

    Those of one `epoch` share an odometry frame and a run, so odometry relates their places.
    """

    epoch: int
    track: Track
    start: int = 0  # a new run shares its track with the stretch before it, from this stamp on
    places: list[Place] = field(default_factory=list)

    def spans(self, stamp: int) -> bool:
        """Whether the stamp lies between its first odometry and its last."""
        stamps = self.track.stamps
        return bool(stamps) and max(self.start, stamps[0]) <= stamp + SAME_TIME <= (
            stamps[-1] + 2 * SAME_TIME
        )

    def knows(self, stamp: int) -> bool:
        """Whether the pose at a stamp can be interpolated."""
        if not self.spans(stamp):
            return False
        stamps, after = self.track.stamps, bisect_right(self.track.stamps, stamp + SAME_TIME)
        if after == len(stamps) or stamp - stamps[after - 1] <= SAME_TIME:
            return True
        ends = self.track.pose(after - 1), self.track.pose(after)
        return stamps[after] - stamps[after - 1] <= _LONGEST_GAP or is_near(*ends, _STILL, _STILL)


class Trail:
    """One robot's stretches, oldest first. The last is the present one."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self.stretches = [Stretch(0, Track(capacity))]

    @property
    def present(self) -> Stretch:
        return self.stretches[-1]

    def add(self, stamp: int, pose: Floats, reset: bool) -> bool:
        """Take odometry. Return False if all it did was to prolong a standstill."""
        stamps = self.present.track.stamps
        if stamps and (reset or stamp <= stamps[-1]):
            self._begin(Stretch(self.present.epoch + reset, Track(self._capacity)))
        return self.present.track.add(stamp, pose)

    def cut(self, stamp: int) -> None:
        """Begin a new run at a stamp. The odometry goes on, but relates nothing across it."""
        self._begin(Stretch(self.present.epoch + 1, self.present.track, stamp))

    def is_ahead(self, stamp: int) -> bool:
        """Whether the odometry has yet to reach a stamp."""
        stamps = self.present.track.stamps
        if not stamps or stamp <= stamps[-1] + SAME_TIME:
            return not stamps
        # After the clock went back, older odometry has such a stamp too.
        return stamp < stamps[-1] + SECOND or self.stretch_at(stamp) is None

    def stretch_at(self, stamp: int) -> Stretch | None:
        """The newest stretch that spans a stamp."""
        return next((each for each in reversed(self.stretches) if each.spans(stamp)), None)

    def places_before(self, stretch: Stretch, stamp: int | None = None) -> Iterator[Place]:
        """The places of a stretch's epoch, from a stamp of it or from its end, newest first."""
        for each in self.stretches[self.stretches.index(stretch) :: -1]:
            if each.epoch != stretch.epoch:
                return
            count = len(each.places)
            if each is stretch and stamp is not None:
                count = bisect_right(each.places, stamp + SAME_TIME, key=lambda place: place.stamp)
            yield from map(each.places.__getitem__, range(count - 1, -1, -1))

    def _begin(self, stretch: Stretch) -> None:
        self.stretches = [*self.stretches[1 - _MAX_STRETCHES :], stretch]
