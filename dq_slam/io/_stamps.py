"""Read the times of a graph's poses from a file of their own."""

from __future__ import annotations

import logging
import os
import re
from decimal import Decimal, InvalidOperation
from itertools import dropwhile

import numpy as np

from dq_slam.graph import Graph, GraphError, is_tag, with_details
from dq_slam.io._atomic import PathLike
from dq_slam.io._decoding import LineError, Text, decode

TUM, TUM_WITH_ID = 8, 9  # fields; the second is RTAB-Map's, with the id last
_NANOSECONDS = 1e15  # no time in seconds is so large


def with_stamps(graph: Graph, path: PathLike) -> Graph:
    """The same graph with the stamps that docs/files.md describes."""
    name = os.fspath(path)
    try:
        with open(path, "rb") as file:
            keys, times = _read(decode(file))
        return with_details(graph, stamps=_assign(graph, keys, times, name))
    except GraphError as error:
        raise GraphError(f"{name}: {error}") from None


def rows_of(text: Text) -> list[tuple[int, list[str]]]:
    """The number and the fields of each line of a table of numbers, less its title and header."""
    lines = [line.partition("#")[0] for line in text.data.decode().splitlines()]
    # A comma is a decimal mark only where something else parts the fields, or nothing does.
    spaced = any(re.search(r"[^,\s][;\s]+[^,;\s]", line) for line in lines)
    decimal = spaced or not any("." in line or line.count(",") > 1 for line in lines)
    if decimal and not spaced and any("," in line for line in lines):
        raise GraphError(
            "a line such as 7,5 is ambiguous: use a decimal point, or a space after the id"
        )
    rows = [
        (number, fields)
        for number, line in zip(text.numbers.tolist(), lines, strict=False)
        if (fields := re.findall(r'[^\s;"]+', line.replace(",", "." if decimal else " ")))
    ]
    return list(dropwhile(lambda row: not any(map(is_number, row[1])), rows))


def to_seconds(time: str) -> float:
    """A time that may be in nanoseconds."""
    return float(Decimal(time).scaleb(-9 if float(time) > _NANOSECONDS else 0))


def to_key(field: str) -> str:
    """The key of an id, which may be written as a decimal number."""
    whole = re.fullmatch(r"([-+]?[0-9]{1,20})(\.0*)?", field)
    return str(int(whole[1])) if whole else field


def _read(text: Text) -> tuple[list[str], list[float]]:
    """Each line's key, if lines have one, and its time."""
    rows = rows_of(text)
    keys, times = [], []
    for number, fields in rows:
        if len(fields) != len(rows[0][1]) or len(fields) not in (1, 2, TUM, TUM_WITH_ID):
            wanted = "a time, an id and a time, or a TUM line, alike on every line"
            raise LineError(number, f"expected {wanted}; got {len(fields)} fields")
        time = fields[len(fields) == 2]
        if not is_number(time):
            raise LineError(number, f"expected a time in seconds, got {time[:40]!r}")
        times.append(to_seconds(time))
        if len(fields) in (2, TUM_WITH_ID):
            keys.append(to_key(fields[0 if len(fields) == 2 else -1]))
    return keys, times


def _assign(graph: Graph, keys: list[str], times: list[float], name: str) -> np.ndarray:
    stamps, rows = np.full(len(graph.keys), np.nan), np.flatnonzero(~is_tag(graph))
    if not keys:
        if not 0 < len(times) <= len(stamps):
            raise GraphError(f"expected {len(rows):,} times, one for each pose, got {len(times):,}")
        stamps[rows[: len(times)] if len(times) <= len(rows) else slice(len(times))] = times
    else:
        given = dict(zip(keys, times, strict=True))
        if len(set(zip(keys, times, strict=True))) > len(given):
            raise GraphError("an id has two different times")
        stamps[:] = [given.get(key, np.nan) for key in graph.keys]
        if np.isnan(stamps).all():
            raise GraphError(f"expected an id and then a time, but {keys[0]!r} is no pose's id")
    if len(missing := rows[np.isnan(stamps[rows])]):
        text = "%s: %d poses have no time, so a TUM file leaves them out; the first is %s"
        logging.getLogger("dq_slam").warning(text, name, len(missing), graph.keys[missing[0]])
    return stamps


def is_number(text: str) -> bool:
    """Whether a field is a finite one."""
    try:
        return Decimal(text).is_finite() and abs(float(text)) < 1e30
    except (InvalidOperation, ValueError):
        return False
