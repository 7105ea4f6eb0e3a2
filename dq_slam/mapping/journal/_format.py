"""The journal's bytes, version 3. All numbers are little-endian.

file     "dq_slam journal\\n", uint32 version, then records
record   "\\xd9REC", uint32 size, CRC-32 of the payload, CRC-32 of those 12 bytes, payload
payload  "K", "E" or "O", uint32 count, that many _EDGE, _OLD_EDGE or _SAMPLE rows, then UTF-8 names
         that each end in a zero byte: every source, then every target; or every sample's robot.
         A prior's source is empty.
         Or "J", and a JSON list: the name of another event in `model/_events.py`, then its fields.
         Or "S", uint32 count, the lidar's x and y as float64, that many points as two float32 each,
         then their keyframe's key and a zero byte.

Version 1 has only "E" and "O" records, and version 2 has all but "S". Each means the same in later
versions, so to migrate a file is to change one byte of its header. A file stays at version 2 until
it gets a scan.
"""

from __future__ import annotations

import json
import struct
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple
from zlib import crc32

import numpy as np

from dq_slam.graph import GraphError, find_faults
from dq_slam.mapping.model import (
    DIGEST_SIZE,
    NO_LINK,
    Datum,
    EdgeBatch,
    EdgeKind,
    Event,
    KeyframeScan,
    Mark,
    Mount,
    NewRun,
    Revision,
    Sample,
    is_pose,
    limit_information,
)

VERSION, WITHOUT_SCANS = 3, 2
_MAGIC = b"dq_slam journal\n"
_HEADER_SIZE = len(_MAGIC) + 4

_MARKER = b"\xd9REC"
_FRAME = struct.Struct("<4sIII")
_COUNT = struct.Struct("<cI")
_ROWS = 256  # in one record at most, so that a torn one costs little
_BATCH = 2048  # a robot's records hold an edge or two, and are read back this many edges at once
_UPPER = np.triu_indices(6)
_OLD_EDGE = np.dtype(
    [("digest", f"V{DIGEST_SIZE}"), ("times", "<i8", 2), ("pose", "<f8", 7), ("upper", "<f8", 21)]
)
_EDGE = np.dtype([*_OLD_EDGE.descr, ("kind", "u1"), ("link", "i1"), ("arm", "<f8", (3,))])
_OTHERS = {"revision": Revision, "run": NewRun, "datum": Datum, "mount": Mount}
_SAMPLE = np.dtype([("stamp", "<i8"), ("pose", "<f8", 7), ("mark", "u1")])

_Record = tuple[np.ndarray, list[str]]  # its rows and its names


class Contents(NamedTuple):
    """What a journal holds."""

    events: list[Event]
    size: int  # of the whole records; any bytes after them are a torn tail
    version: int = WITHOUT_SCANS


def header(version: int) -> bytes:
    """The bytes that a file starts with."""
    return _MAGIC + struct.pack("<I", version)


def encode(events: Iterable[Event], map_frame: str) -> bytes:
    """Make the records for events."""
    parts: list[bytes] = []
    for is_sample, group in groupby(events, lambda event: isinstance(event, Sample)):
        if is_sample:
            samples = [event for event in group if isinstance(event, Sample)]
            rows = np.array([(stamp, pose, int(mark)) for _, stamp, pose, mark in samples], _SAMPLE)
            parts += _records(b"O", rows, [sample.robot for sample in samples])
        for event in () if is_sample else group:
            if isinstance(event, EdgeBatch):
                parts += _encode_edges(event, map_frame)
            elif isinstance(event, KeyframeScan):
                head = (
                    _COUNT.pack(b"S", len(event.points)) + np.array(event.origin, "<c16").tobytes()
                )
                parts.append(
                    _record(head + event.points.astype("<c8").tobytes() + f"{event.key}\0".encode())
                )
            else:
                name = next(name for name, kind in _OTHERS.items() if isinstance(event, kind))
                parts.append(_record(b"J" + json.dumps([name, *event]).encode()))
    return b"".join(parts)


def decode(data: bytes, map_frame: str) -> Contents:
    """Read a whole journal, or raise a GraphError that says what is wrong with it."""
    if len(data) < _HEADER_SIZE and _MAGIC.startswith(data[: len(_MAGIC)]):
        return Contents([], 0)
    if len(data) < _HEADER_SIZE or not data.startswith(_MAGIC):
        raise GraphError("it is damaged, or no dq_slam journal")
    (version,) = struct.unpack_from("<I", data, len(_MAGIC))
    if not 1 <= version <= VERSION:
        kind = "newer than" if version > VERSION else "not"
        raise GraphError(f"its format is version {version}, {kind} the version {VERSION} read here")
    events: list[Event] = []
    edges: list[_Record] = []  # they follow the samples that came with them, in few batches
    at = _HEADER_SIZE
    while (payload := _payload(data, at)) is not None:
        try:
            if payload[:1] == b"O":
                events += _decode_samples(payload)
            elif payload[:1] == b"S":
                events.append(_decode_scan(payload))
            elif payload[:1] == b"J":
                events += [*_batches(edges, map_frame), _decode_other(payload)]
                edges = []
            else:
                edges.append(_split_edges(payload))
        except (ValueError, TypeError, KeyError, struct.error) as error:
            raise GraphError(f"it is damaged at byte {at}: {error}") from None
        at += _FRAME.size + len(payload)
    if not _is_torn(data, at):
        raise GraphError(f"it is damaged at byte {at}: a checksum does not match")
    return Contents([*events, *_batches(edges, map_frame)], at, version)


def _encode_edges(batch: EdgeBatch, map_frame: str) -> Iterator[bytes]:
    rows = np.empty(len(batch.digests), _EDGE)
    rows["digest"] = np.frombuffer(b"".join(batch.digests), _EDGE["digest"])
    rows["times"], rows["pose"] = batch.times, batch.poses
    rows["upper"] = batch.information[:, _UPPER[0], _UPPER[1]]
    rows["kind"], rows["link"], rows["arm"] = batch.kinds, batch.links, batch.lever_arms
    sources = ["" if source == map_frame else source for source in batch.sources]
    return _records(b"K", rows, sources, batch.targets)


def _records(kind: bytes, rows: np.ndarray, *columns: list[str]) -> Iterator[bytes]:
    for start in range(0, len(rows), _ROWS):
        part = slice(start, start + _ROWS)
        names = "".join(f"{name}\0" for column in columns for name in column[part])
        yield _record(_COUNT.pack(kind, len(rows[part])) + rows[part].tobytes() + names.encode())


def _record(payload: bytes) -> bytes:
    frame = _FRAME.pack(_MARKER, len(payload), crc32(payload), 0)[:-4]
    return frame + struct.pack("<I", crc32(frame)) + payload


def _frame(data: bytes, at: int) -> tuple[bool, int, int]:
    """Return whether a record's frame is intact, its payload's size and that one's checksum."""
    if at + _FRAME.size > len(data):
        return False, -1, -1
    marker, size, checksum, own = _FRAME.unpack_from(data, at)
    return marker == _MARKER and own == crc32(data[at : at + 12]), size, checksum


def _payload(data: bytes, at: int) -> bytes | None:
    intact, size, checksum = _frame(data, at)
    if not intact:
        return None
    payload = data[at + _FRAME.size : at + _FRAME.size + size]
    return payload if len(payload) == size and crc32(payload) == checksum else None


def _is_torn(data: bytes, at: int) -> bool:
    """Tell a write that never finished from a whole record that has changed since."""
    intact, size, checksum = _frame(data, at)
    start = at + _FRAME.size
    if intact:  # cut short, or a power cut left its last disk sectors as zeros
        written = max(len(data.rstrip(b"\0")), start)
        return start + size > len(data) or -(-written // 512) * 512 < start + size - 1
    later = at
    while (later := data.find(_MARKER, later + 1)) != -1:
        if _frame(data, later)[0]:
            return False
    return start >= len(data) or (size != len(data) - start and checksum != crc32(data[start:]))


def _split(payload: bytes, kind: bytes, row: np.dtype, ends: int) -> _Record:
    found, count = _COUNT.unpack_from(payload)
    rows = np.frombuffer(payload, row, count, _COUNT.size)
    *names, rest = payload[_COUNT.size + rows.nbytes :].decode().split("\0")
    if found != kind or rest or not count or len(names) != ends * count:
        raise ValueError("a record is malformed")
    return rows, names


def _split_edges(payload: bytes) -> _Record:
    if payload[:1] != b"E":
        return _split(payload, b"K", _EDGE, 2)
    old, names = _split(payload, b"E", _OLD_EDGE, 2)
    rows = np.zeros(len(old), _EDGE)
    for name in _OLD_EDGE.names or ():
        rows[name] = old[name]
    rows["kind"], rows["link"] = EdgeKind.MEASURED, NO_LINK
    return rows, names


def _batches(records: list[_Record], map_frame: str) -> Iterator[EdgeBatch]:
    start = count = 0
    for end, (rows, _) in enumerate(records, 1):
        count += len(rows)
        if count >= _BATCH or end == len(records):
            yield _decode_edges(records[start:end], map_frame)
            start, count = end, 0


def _decode_edges(records: list[_Record], map_frame: str) -> EdgeBatch:
    rows = np.frombuffer(b"".join(rows.tobytes() for rows, _ in records), _EDGE)
    sources = [name or map_frame for own, names in records for name in names[: len(own)]]
    targets = [name for own, names in records for name in names[len(own) :]]
    information = np.empty((len(rows), 6, 6))
    information[:, _UPPER[0], _UPPER[1]] = information[:, _UPPER[1], _UPPER[0]] = rows["upper"]
    limit_information(information)  # version 1 stored them as they came
    poses = rows["pose"].copy()
    for cause in find_faults(sources, targets, poses, information=information).values():
        raise GraphError(f"it is damaged: {cause}")
    if map_frame in targets:
        raise GraphError(f"it has a key {map_frame!r}, so map_frame cannot be that")
    digests = [bytes(digest) for digest in rows["digest"]]
    times, kinds, links, arms = (rows[name].copy() for name in ("times", "kind", "link", "arm"))
    return EdgeBatch(sources, targets, digests, times, poses, information, kinds, links, arms)


def _decode_other(payload: bytes) -> Event:
    name, *fields = json.loads(payload[1:])
    event = _OTHERS[name](*fields)
    return event._replace(pose=tuple(event.pose)) if isinstance(event, Mount) else event


def _decode_scan(payload: bytes) -> KeyframeScan:
    origin, start = np.frombuffer(payload, "<c16", 1, _COUNT.size), _COUNT.size + 16
    points = np.frombuffer(payload, "<c8", _COUNT.unpack_from(payload)[1], start)
    key, _ = payload[start + points.nbytes :].decode().split("\0")
    if not np.isfinite(points).all() or not np.isfinite(origin).all():
        raise ValueError("a scan is malformed")
    return KeyframeScan(key, complex(origin[0]), points.astype(np.complex64))


def _decode_samples(payload: bytes) -> list[Sample]:
    rows, robots = _split(payload, b"O", _SAMPLE, 1)
    poses = list(map(tuple, rows["pose"].tolist()))
    if not all(map(is_pose, poses)):
        raise ValueError("an odometry pose is malformed")
    return list(
        map(Sample, robots, rows["stamp"].tolist(), poses, map(Mark, rows["mark"].tolist()))
    )
