"""Read the laser scans of a CARMEN log, as the messages that its robot would have sent."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from dq_slam.io._decoding import LineError, Text
from dq_slam.mapping.messages import (
    LASER_SCAN,
    ODOMETRY,
    encode_odometry,
    encode_scan,
    robot_topics,
)
from dq_slam.mapping.model import SECOND, Floats, Settings
from dq_slam.mapping.offline import Recorded

_log = logging.getLogger("dq_slam")
_TAG = re.compile(rb"^[ \t]*(FLASER|ROBOTLASER1)[ \t].*", re.MULTILINE | re.IGNORECASE)
_LOOKED_AT = 2**22  # bytes at the start of a file, in which a log has its first scan
_APART = SECOND // 1000  # by which a stamp is put after the last, if it is not


class _Line(NamedTuple):
    seconds: float
    pose: Floats  # the lidar's, by the odometry
    ranges: np.ndarray
    angles: tuple[float, float]  # the first, and the step
    furthest: float


def is_carmen(text: Text) -> bool:
    """Whether a file has laser scans in CARMEN's format."""
    return bool(_TAG.search(text.data, 0, _LOOKED_AT))


class CarmenLog:
    """It has the attributes of a `Bag`. The robot's frame is the lidar's.

    Many logs hold each scan under both tags, so FLASER is read only if there is no ROBOTLASER1.
    """

    def __init__(self, name: str, text: Text, settings: Settings) -> None:
        found = list(_TAG.finditer(text.data))
        found = [each for each in found if each[1].upper() == b"ROBOTLASER1"] or found
        self.name, self._lines = name, list[_Line]()
        for each in found:
            try:
                self._lines.append(_parse(each[0].split()))
            except ValueError as error:
                fault = LineError(text.line_at(each.start()), f"{each[1].decode()}: {error}")
                if each.end() + 1 < len(text.data) or not self._lines:
                    raise fault from None
                _log.warning(
                    "%s: the last line is left out, as if it was cut short: %s", name, fault
                )
        topic = settings.scan_topic or "scan"
        self.settings = replace(
            settings,
            scan_topic=topic,
            match_scans=True,
            planar=True,
            robots=(),
            keyframe_frame="",
            localize_only=False,
        )
        wanted = topic, settings.odom_topic
        self.inputs = {
            each.name: each for each in robot_topics("", self.settings) if each.name in wanted
        }
        self.topics = {name: each.type for name, each in self.inputs.items()}
        self.count = 2 * len(self._lines)
        # Loggers write some scans late, or under one stamp. The file's order is the true one.
        stamps = accumulate(
            (round(line.seconds * 1e6) * 1000 for line in self._lines),
            lambda a, b: max(a + _APART, b),
        )
        self._stamps = [max(stamp, 1 + count) for count, stamp in enumerate(stamps)]
        self._seconds = {
            stamp: line.seconds for stamp, line in zip(self._stamps, self._lines, strict=True)
        }

    def messages(self) -> Iterator[Recorded]:
        """Yield each scan's odometry, and then the scan."""
        settings, covariance = self.settings, np.zeros(36)
        frames = settings.odom_frame or "odom", settings.base_frame
        for stamp, line in zip(self._stamps, self._lines, strict=True):
            odometry = encode_odometry(stamp, *frames, line.pose, covariance)
            yield Recorded(settings.odom_topic, ODOMETRY, stamp, odometry)
            scan = encode_scan(stamp, frames[1], line.ranges, line.angles, line.furthest)
            yield Recorded(settings.scan_topic, LASER_SCAN, stamp, scan)

    def seconds_of(self, stamp: int) -> float:
        """The time that the log gives the scan with this stamp."""
        return self._seconds[stamp]


def _parse(fields: list[bytes]) -> _Line:
    """Each line ends in its stamp, its host's name and the logger's time."""
    if fields[0].upper() == b"FLASER":
        ranges, rest = _counted(fields[1:], "ranges")
        # It has no angles. SICK's lidars sweep 100 degrees with 400 or 401 beams, or else 180.
        sweep = math.radians(100 if len(ranges) in (400, 401) else 180)
        angles, furthest, fewest = (-sweep / 2, sweep / max(len(ranges) // 2 * 2, 1)), math.inf, 9
    else:
        _, first, _, step, furthest, *_ = _numbers(fields[1:8], 7)
        ranges, rest = _counted(fields[8:], "ranges")
        angles, rest, fewest = (first, step), _counted(rest, "remissions")[1], 13
    if not fewest <= len(rest) <= fewest + (fewest > 9):  # later versions add the turning axis
        raise ValueError(f"expected {fewest} fields after the readings, got {len(rest)}")
    x, y, yaw, seconds = values = _numbers([*rest[:3], rest[-3]], 4)
    if not np.isfinite([*values, *angles]).all() or not 0 <= seconds < 2**31:
        raise ValueError("expected a finite pose and angles, and a stamp from 0 to 2^31 seconds")
    pose = x, y, 0.0, 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)
    return _Line(float(seconds), pose, ranges.astype(np.float32), angles, furthest)


def _counted(fields: list[bytes], name: str) -> tuple[np.ndarray, list[bytes]]:
    """The numbers that follow their count, and the fields after them."""
    if not fields or not fields[0].isdigit():
        raise ValueError(f"expected the number of {name}")
    count = int(fields[0])
    return _numbers(fields[1 : 1 + count], count), fields[1 + count :]


def _numbers(fields: list[bytes], count: int) -> np.ndarray:
    if len(fields) < count:
        raise ValueError(f"expected {count} numbers, got {len(fields)}")
    return np.array([float(each.decode().replace(",", ".")) for each in fields])
