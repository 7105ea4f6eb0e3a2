"""Read the times of a graph's poses from a file of their own."""

from __future__ import annotations

import logging
import os
import re
from decimal import Decimal, InvalidOperation

import numpy as np

from dq_slam.graph import EdgeClass, Graph, GraphError, edge_classes, vertex_keys, with_details
from dq_slam.io._atomic import PathLike
from dq_slam.io._decoding import LineError, Text, decode

_TUM, _TUM_WITH_ID = 8, 9  # fields; the second is RTAB-Map's, with the id last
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


def _read(text: Text) -> tuple[list[str], list[float]]:
    """Each line's key, if lines have one, and its time."""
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
    if rows and not any(map(_is_number, rows[0][1])):  # a header
        del rows[0]
    keys, times = [], []
    for number, fields in rows:
        if len(fields) != len(rows[0][1]) or len(fields) not in (1, 2, _TUM, _TUM_WITH_ID):
            wanted = "a time, an id and a time, or a TUM line, alike on every line"
            raise LineError(number, f"expected {wanted}; got {len(fields)} fields")
        time = fields[len(fields) == 2]
        if not _is_number(time):
            raise LineError(number, f"expected a time in seconds, got {time[:40]!r}")
        times.append(float(Decimal(time).scaleb(-9 if float(time) > _NANOSECONDS else 0)))
        if len(fields) in (2, _TUM_WITH_ID):
            key = fields[0 if len(fields) == 2 else -1]
            whole = re.fullmatch(r"([-+]?[0-9]{1,20})(\.0*)?", key)
            keys.append(str(int(whole[1])) if whole else key)
    return keys, times


def _assign(graph: Graph, keys: list[str], times: list[float], name: str) -> np.ndarray:
    stamps, poses = np.full(len(graph.keys), np.nan), np.ones(len(vertex_keys(graph)), dtype=bool)
    poses[graph.target[edge_classes(graph) == EdgeClass.SIGHTING]] = False  # a tag has no time
    rows = np.flatnonzero(poses[: len(stamps)])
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


def _is_number(text: str) -> bool:
    try:
        return Decimal(text).is_finite() and abs(float(text)) < 1e30
    except (InvalidOperation, ValueError):
        return False
