"""Pair a front end's keyframes with the odometry, and bridge the edges that were missed."""

from __future__ import annotations

from bisect import insort
from collections import deque
from typing import NamedTuple

from dq_slam.mapping._cdr import SECOND
from dq_slam.mapping._keyframer import odometry_edge
from dq_slam.mapping._messages import Edge, EdgeKind
from dq_slam.mapping._names import stamp_key
from dq_slam.mapping._numbering import Gap, Numbering
from dq_slam.mapping._settings import Settings
from dq_slam.mapping._trail import Place, Stretch, Trail

_MAX_UNPAIRED = 10_000
_DISORDER = SECOND  # by which a keyframe's stamp may be before the last one's, on one clock


class Keyframe(NamedTuple):
    """One that has not been paired."""

    key: str
    stamp: int


class Pairing:
    """Of one robot's present run.

    Attributes:
        unpaired: The keyframes since the last place, which the odometry does not cover.
    """

    def __init__(self, robot: str, trail: Trail) -> None:
        self._robot, self._trail = robot, trail
        self.numbering = Numbering()
        self.unpaired: deque[Keyframe] = deque(maxlen=_MAX_UNPAIRED)
        self._floor = trail.present  # no later keyframe lies in a stretch before this one
        self._gaps: dict[str, Gap] = {}  # by the first keyframe after each
        self._bridges: dict[tuple[str, str], list[Gap]] = {}
        self._own: set[str] = set()  # places that no edge of the front end has
        self._tried: object = None

    def add(self, source: str, target: str, stamp: int | None, is_new: bool) -> str | None:
        """Take a front end's edge, with its stamp if that is its newer end's.

        Return the robot's newest keyframe, if it brought that. Without numbers, that is a target
        that `is_new`.
        """
        key, gap = self.numbering.add(source, target, stamp or 0)
        if is_new and not self.numbering:
            key = target
        if key is None or stamp is None:
            return key
        if gap:
            self._gaps[key] = gap
        # A whole graph comes under one stamp, which is that of its newest keyframe alone.
        if self.unpaired and (self.unpaired[-1].key == key or self.unpaired[-1].stamp == stamp):
            self.unpaired.pop()
        self.unpaired.append(Keyframe(key, stamp))
        return key

    def add_own(self, stretch: Stretch, stamp: int) -> Place:
        """Make a place for a reading where there is no keyframe. Odometry joins it to the next."""
        place = Place(stamp_key(self._robot, stamp), stamp, stretch.track.at(stamp))
        self._own.add(place.key)
        insort(stretch.places, place, key=lambda each: each.stamp)
        return place

    def pair(self, settings: Settings) -> list[Edge]:
        """Place the keyframes that the odometry has reached. Return the bridges that they need."""
        stamps = self._trail.present.track.stamps
        state = self.unpaired and stamps and (self.unpaired[-1], stamps[-1])
        if not state or state == self._tried:
            return []
        self._tried, bridges, gaps, done = state, [], [], 0
        for count, (key, stamp) in enumerate(self.unpaired, 1):
            gaps += [self._gaps[key]] if key in self._gaps else []
            if stretch := self._stretch_of(stamp):
                bridges += self._place(stretch, key, stamp, gaps, settings)
                gaps, done = [], count
        for _ in range(done):
            self._gaps.pop(self.unpaired.popleft().key, None)
        return bridges

    def needless_bridges(self) -> list[tuple[str, str]]:
        """Return, once, the ends of each bridge whose missing edges have all come after all."""
        is_open = self.numbering.is_open
        found = [ends for ends, gaps in self._bridges.items() if not any(map(is_open, gaps))]
        for ends in found:
            del self._bridges[ends]
        return found

    def _stretch_of(self, stamp: int) -> Stretch | None:
        """After the clock went back a stamp is in two stretches, and the order of keys decides."""
        stretches, floor = self._trail.stretches, self._floor
        for stretch in stretches[stretches.index(floor) if floor in stretches else 0 :]:
            places = stretch.places
            earlier = places and places[-1].key not in self._own
            if stretch.knows(stamp) and not (earlier and stamp < places[-1].stamp - _DISORDER):
                return stretch
        return None

    def _place(
        self, stretch: Stretch, key: str, stamp: int, gaps: list[Gap], settings: Settings
    ) -> list[Edge]:
        self._floor, places = stretch, stretch.places
        again = places and (places[-1].key == key or places[-1].stamp == stamp)
        if again and places[-1].key not in self._own:
            places.pop()
        last = next(self._trail.places_before(stretch), None)
        place = Place(key, stamp, stretch.track.at(stamp))
        insort(places, place, key=lambda each: each.stamp)
        gaps = [gap for gap in gaps if self.numbering.is_open(gap)]
        if last is None or not (gaps or last.key in self._own):
            return []
        if last.key not in self._own:
            self._bridges[last.key, key] = gaps
        self._own.discard(last.key)
        return [odometry_edge(last, place, settings, EdgeKind.BRIDGE)]
