"""The order of keys: by name, and then by trailing number."""

from __future__ import annotations

import contextlib
import itertools
import re
from bisect import bisect

import numpy as np

NO_SUCCESSOR = -2  # unlike any index of an edge's end

_NUMBERED = re.compile(r"(.*?)(-?[0-9]+)", re.DOTALL)
_DECIMAL = re.compile(r"[0-9]\.$")  # such a name is of a time stamp, whose digits count nothing


def sort_keys(keys: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The order of n keys; and in that order, the index of the next key that has the same name."""
    following = np.append(np.arange(1, len(keys)), NO_SUCCESSOR)[: len(keys)]
    if "".join(keys).encode(errors="replace").isdigit():  # numbers alone, as most files have
        with contextlib.suppress(OverflowError, ValueError):
            numbers = np.fromiter(map(int, keys), np.uint64, len(keys))
            order = np.argsort(numbers, kind="stable")
            if np.diff(numbers[order]).all():  # else 7 and 07 are both there
                return order, following
    places = [_place(key) for key in keys]
    ranked = sorted(range(len(keys)), key=places.__getitem__)
    names = [places[index][0] for index in ranked]
    last = [a != b or bool(_DECIMAL.search(a)) for a, b in itertools.pairwise(names)]
    following[np.flatnonzero(last)] = NO_SUCCESSOR
    return np.array(ranked, dtype=np.intp), following


class KeyOrder:
    """Keeps the successors of `sort_keys` for keys that are numbered as they come."""

    def __init__(self) -> None:
        self._sorted: dict[str, list[tuple[int, str, int]]] = {}  # by name: number, key, index

    def insert(self, key: str, index: int) -> tuple[int | None, int]:
        """Take a new key. Return the index of the key before it, if any, and of the one after."""
        name, number = split_key(key)
        if name and _DECIMAL.search(name):
            return None, NO_SUCCESSOR
        series, entry = self._sorted.setdefault(name, []), (number or 0, key, index)
        at = len(series) if not series or series[-1] < entry else bisect(series, entry)
        after = series[at][2] if at < len(series) else NO_SUCCESSOR
        series.insert(at, entry)
        return series[at - 1][2] if at else None, after


def split_key(key: str) -> tuple[str, int | None]:
    """Split `robot1/42` into ("robot1/", 42). A key with no trailing number gives (key, None)."""
    if key.isascii() and key.isdigit():
        return "", int(key)
    match = _NUMBERED.fullmatch(key)
    if match is None:
        return key, None
    name, number = match.groups()
    if name and number[0] == "-":  # in `pose-7` the dash is no sign
        return name + "-", -int(number)
    return name, int(number)


def _place(key: str) -> tuple[str, int, str]:
    name, number = split_key(key)
    return name, number or 0, key
