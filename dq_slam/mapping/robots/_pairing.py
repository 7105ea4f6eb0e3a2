"""Pair a front end's keyframes with the odometry, and bridge the edges that were missed."""

from __future__ import annotations

from bisect import insort
from collections import deque
from typing import NamedTuple

from dq_slam.mapping.model import SECOND, Edge, EdgeKind, Settings, stamp_key
from dq_slam.mapping.robots._history import Keyframe, OdometryHistory, OdometrySegment
from dq_slam.mapping.robots._keyframer import odometry_edge
from dq_slam.mapping.robots._numbering import Gap, Numbering

_MAX_UNPAIRED = 10_000
_DISORDER = SECOND  # by which a keyframe's stamp may be before the last one's, on one clock


class UnpairedKeyframe(NamedTuple):
    """A keyframe whose stamp the odometry does not cover yet."""

    key: str
    stamp: int


class Pairing:
    """Finds the odometry at the stamp of each keyframe of one robot's present run.

    Attributes:
        unpaired: The keyframes since the last paired one, which the odometry does not cover.
    """

    def __init__(self, robot: str, history: OdometryHistory) -> None:
        self._robot, self._history = robot, history
        self.numbering = Numbering()
        self.unpaired: deque[UnpairedKeyframe] = deque(maxlen=_MAX_UNPAIRED)
        self._floor = history.present  # no later keyframe lies in a segment before this one
        self._gaps: dict[str, Gap] = {}  # by the first keyframe after each
        self._bridges: dict[tuple[str, str], list[Gap]] = {}
        self._own: set[str] = set()  # keyframes that no edge of the front end has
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
        self.unpaired.append(UnpairedKeyframe(key, stamp))
        return key

    def add_own(self, segment: OdometrySegment, stamp: int) -> Keyframe:
        """Make a keyframe for a reading where there is none. Odometry joins it to the next."""
        keyframe = Keyframe(stamp_key(self._robot, stamp), stamp, segment.buffer.at(stamp))
        self._own.add(keyframe.key)
        insort(segment.keyframes, keyframe, key=lambda each: each.stamp)
        return keyframe

    def pair(self, settings: Settings) -> list[Edge]:
        """Pair the keyframes that the odometry has reached. Return the bridges that they need."""
        stamps = self._history.present.buffer.stamps
        state = self.unpaired and stamps and (self.unpaired[-1], stamps[-1])
        if not state or state == self._tried:
            return []
        self._tried, bridges, gaps, done = state, [], [], 0
        for count, (key, stamp) in enumerate(self.unpaired, 1):
            gaps += [self._gaps[key]] if key in self._gaps else []
            if segment := self._segment_of(stamp):
                bridges += self._pair_one(segment, key, stamp, gaps, settings)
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

    def _segment_of(self, stamp: int) -> OdometrySegment | None:
        """After the clock went back a stamp is in two segments, and the order of keys decides."""
        segments, floor = self._history.segments, self._floor
        for segment in segments[segments.index(floor) if floor in segments else 0 :]:
            keyframes = segment.keyframes
            earlier = keyframes and keyframes[-1].key not in self._own
            if segment.knows(stamp) and not (earlier and stamp < keyframes[-1].stamp - _DISORDER):
                return segment
        return None

    def _pair_one(
        self, segment: OdometrySegment, key: str, stamp: int, gaps: list[Gap], settings: Settings
    ) -> list[Edge]:
        self._floor, keyframes = segment, segment.keyframes
        again = keyframes and (keyframes[-1].key == key or keyframes[-1].stamp == stamp)
        if again and keyframes[-1].key not in self._own:
            keyframes.pop()
        last = self._history.last_keyframe(segment)
        keyframe = Keyframe(key, stamp, segment.buffer.at(stamp))
        insort(keyframes, keyframe, key=lambda each: each.stamp)
        gaps = [gap for gap in gaps if self.numbering.is_open(gap)]
        if last is None or not (gaps or last.key in self._own):
            return []
        if last.key not in self._own:
            self._bridges[last.key, key] = gaps
        self._own.discard(last.key)
        return [odometry_edge(last, keyframe, settings, EdgeKind.BRIDGE)]
