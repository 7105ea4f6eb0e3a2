"""Make keyframes and their edges from plain odometry, and find poses by their stamp."""

from __future__ import annotations

import logging
import re
from bisect import bisect_right
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dq_slam.algebra import between
from dq_slam.graph import GraphError
from dq_slam.mapping._cdr import SECOND, Floats
from dq_slam.mapping._messages import Edge, MatrixForm
from dq_slam.mapping._settings import Settings
from dq_slam.mapping._track import Track, is_near

_log = logging.getLogger("dq_slam")
_BY_STAMP = re.compile(r"(?:(.+)/)?@([0-9]{1,10})(?:\.([0-9]{0,18}))?")
_ORIGIN = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
_SAME_TIME = 1000  # nanoseconds: a stamp that went through a float64 is this close
_TRACK_CAPACITY = 500_000
_STORED_APART = 3 * SECOND // 40  # a journal gets every pose of a 10 Hz lidar, and not many more


class Mark(IntEnum):
    """What an odometry sample became. The journal stores these values."""

    PLAIN = 0
    KEYFRAME = 1
    FIRST_KEYFRAME = 2  # no edge leads to it


class Sample(NamedTuple):
    """One odometry pose."""

    robot: str
    stamp: int
    pose: Floats
    mark: int = Mark.PLAIN


def named_stamp(key: str) -> tuple[str, int] | None:
    """Return the robot and the stamp of a key such as `@12.5` or `robot1/@12.5`."""
    match = _BY_STAMP.fullmatch(key)
    if match is None:
        return None
    robot, seconds, fraction = match.groups("")
    return robot, int(seconds) * SECOND + int(fraction.ljust(9, "0")[:9])


class Keyframer:
    """Keyframes of one robot, named `0`, `1`, ... after its prefix."""

    def __init__(self, robot: str) -> None:
        self._prefix = f"{robot}/" if robot else ""
        self._track = Track(_TRACK_CAPACITY)
        self._unstored: list[Sample] = []  # the end of a standstill, stored when the robot moves on
        self._stored_at = 0
        self._earlier = 0  # keyframes from before the clock last went back
        self._stamps: list[int] = []
        self._poses: list[Floats] = []

    def mark(self, sample: Sample, settings: Settings) -> Sample | None:
        """Mark a new sample, or return None if it was heard before."""
        if not self._stamps:
            return sample._replace(mark=Mark.FIRST_KEYFRAME)
        track, pose = self._track, sample.pose
        reach = (settings.keyframe_distance, settings.keyframe_angle)
        if sample.stamp <= track.stamps[-1]:
            just_before = sample.stamp > track.stamps[0] - 5 * SECOND
            replayed = just_before and is_near(track.at(sample.stamp), pose, 0.05, 0.05)
            first_heard = just_before and sample.stamp < track.stamps[0]
            if replayed or first_heard or sample.stamp > track.stamps[-1] - SECOND:
                return None
            restarted = not is_near(track.pose(-1), pose, *reach)
        else:
            at_origin = is_near(_ORIGIN, pose, 0.02, 0.02)
            gap = sample.stamp - track.stamps[-1]
            restarted = at_origin and not is_near(track.pose(-1), pose, 2 * reach[0] + 1, np.pi)
            restarted |= (
                at_origin and gap > 5 * SECOND and not is_near(track.pose(-1), pose, *reach)
            )
            if not restarted and is_near(self._poses[-1], pose, *reach):
                return sample
        if restarted:
            _log.warning(
                "%sodom started afresh; its keyframes are unmapped until a closure joins them",
                self._prefix,
            )
        return sample._replace(mark=Mark.FIRST_KEYFRAME if restarted else Mark.KEYFRAME)

    def add(self, sample: Sample, settings: Settings) -> tuple[list[Edge], list[Sample]]:
        """Take a marked sample. Return its edge, if any, and the samples that a journal needs."""
        edges = []
        if sample.mark == Mark.KEYFRAME and self._stamps:
            key = self._key(len(self._stamps))
            edges.append(
                self._edge(len(self._stamps) - 1, key, sample.stamp, sample.pose, settings)
            )
        if self._stamps and sample.stamp <= self._track.stamps[-1]:
            self._earlier += len(self._stamps)
            self._stamps, self._poses, self._unstored = [], [], []
            self._track.clear()
        if sample.mark != Mark.PLAIN:
            self._stamps.append(sample.stamp)
            self._poses.append(sample.pose)
        if not self._track.add(sample.stamp, sample.pose) and sample.mark == Mark.PLAIN:
            self._unstored = [sample]
            return edges, []
        soon = sample.stamp - self._stored_at < _STORED_APART
        if soon and sample.mark == Mark.PLAIN and not self._unstored:
            return edges, []
        stored, self._unstored, self._stored_at = [*self._unstored, sample], [], sample.stamp
        return edges, stored

    def reaches(self, stamp: int) -> bool:
        """Whether the odometry has come as far as this stamp."""
        return bool(self._stamps) and stamp <= self._track.stamps[-1] + _SAME_TIME

    def pose_at(self, stamp: int, settings: Settings) -> tuple[str, list[Edge]]:
        """Return the key of the pose at a stamp, and the edge that ties it to a keyframe.

        Between keyframes that is a pose of its own, so a closure keeps its exact meaning.
        """
        index = bisect_right(self._stamps, stamp + _SAME_TIME) - 1
        if index < 0:
            raise GraphError("it names a stamp from before the odometry began")
        if stamp - self._stamps[index] <= _SAME_TIME:
            return self._key(index), []
        key = f"{self._prefix}@{stamp // SECOND}.{stamp % SECOND:09d}"
        return key, [self._edge(index, key, stamp, self._track.at(stamp), settings)]

    def _key(self, index: int) -> str:
        return f"{self._prefix}{self._earlier + index}"

    def _edge(self, index: int, key: str, stamp: int, pose: Floats, settings: Settings) -> Edge:
        step = tuple(between(self._poses[index], pose).tolist())
        covariance = tuple(np.diag(np.square(settings.keyframe_stddev)).ravel().tolist())
        times = (self._stamps[index], stamp)
        return Edge(self._key(index), key, stamp, times, step, covariance, MatrixForm.KEYFRAME)
