"""Follow how a front end numbers one robot's keyframes: new ones, gaps, and numbers used again."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from dq_slam.graph import split_key

_SAME_STAMP = 10**6  # nanoseconds


class Reuse(Enum):
    """Whether an edge between consecutive keys seems to come from a front end that restarted."""

    NO = auto()
    FROM_THE_START = auto()
    MIDWAY = auto()  # its first edges may have been missed


class Gap(NamedTuple):
    """The steps into the numbers from `first` to `last` have not come."""

    name: str
    first: int
    last: int


@dataclass
class _Series:
    """Keys that differ only in their number."""

    lowest: int
    highest: int
    stamps: dict[int, int] = field(default_factory=dict)  # of the step into each number


class Numbering:
    """The numbers that the keys of one robot's present run have had."""

    def __init__(self) -> None:
        self._series: dict[str, _Series] = {}

    def __bool__(self) -> bool:
        return bool(self._series)

    def reuse(self, source: str, target: str, stamp: int) -> Reuse:
        """Test a new edge: a step that was taken long ago comes again, under another stamp."""
        name, low, high = _ends(source, target)
        series = self._series.get(name) if high == low + 1 else None
        if not series or high not in series.stamps or high + 2 > series.highest:
            return Reuse.NO
        if abs(stamp - series.stamps[high]) <= _SAME_STAMP:
            return Reuse.NO
        if low <= series.lowest + 1:
            return Reuse.FROM_THE_START
        return Reuse.MIDWAY if stamp > series.stamps.get(series.highest, stamp) else Reuse.NO

    def add(self, source: str, target: str, stamp: int) -> tuple[str | None, Gap | None]:
        """Take an edge. Return the newest keyframe if it brought that, and any gap before it."""
        name, low, high = _ends(source, target)
        if low == high:
            return None, None
        series = self._series.setdefault(name, _Series(low, low))
        before, step = series.highest, high == low + 1
        overrules = step and high == before and high not in series.stamps  # a closure came first
        series.lowest, series.highest = min(series.lowest, low), max(before, high)
        if step:
            series.stamps.setdefault(high, stamp)
        if high <= before and not overrules:
            return None, None
        newest = target if split_key(target)[1] == high else source
        return newest, Gap(name, before + 1, low) if step and low > before else None

    def is_open(self, gap: Gap) -> bool:
        """Whether one of a gap's steps is still missing."""
        stamps = self._series[gap.name].stamps
        return not all(number in stamps for number in range(gap.last, gap.first - 1, -1))


@lru_cache(maxsize=1)  # each edge is asked about more than once
def _ends(source: str, target: str) -> tuple[str, int, int]:
    """The name, and the lower and the higher number, of two keys of one series; or else zeros."""
    (name, first), (other, second) = split_key(source), split_key(target)
    if name != other or first is None or second is None or "@" in name:
        return "", 0, 0
    return name, min(first, second), max(first, second)
