"""The journal's bytes, version 1. All numbers are little-endian.

file     "dq_slam journal\\n", uint32 version, then records
record   "\\xd9REC", uint32 size, CRC-32 of the payload, CRC-32 of those 12 bytes, payload
payload  "E" or "O", uint32 count, that many _EDGE or _SAMPLE rows, then UTF-8 names that each
         end in a zero byte: every source, then every target; or every sample's robot.
         A prior's source is empty.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from zlib import crc32

import numpy as np

from dq_slam.graph import GraphError, find_faults
from dq_slam.mapping._batches import DIGEST_SIZE, EdgeBatch
from dq_slam.mapping._keyframer import Mark, Sample
from dq_slam.mapping._track import is_pose

VERSION = 1
_MAGIC = b"dq_slam journal\n"
HEADER = _MAGIC + struct.pack("<I", VERSION)

_MARKER = b"\xd9REC"
_FRAME = struct.Struct("<4sIII")
_COUNT = struct.Struct("<cI")
_ROWS = 256  # in one record at most, so that a torn one costs little
_BATCH = 2048  # a robot's records hold an edge or two, and are read back this many edges at once
_UPPER = np.triu_indices(6)
_EDGE = np.dtype(
    [("digest", f"V{DIGEST_SIZE}"), ("times", "<i8", 2), ("pose", "<f8", 7), ("upper", "<f8", 21)]
)
_SAMPLE = np.dtype([("stamp", "<i8"), ("pose", "<f8", 7), ("mark", "u1")])

_Record = tuple[np.ndarray, list[str]]  # its rows and its names


class Contents(NamedTuple):
    """What a journal holds."""

    batches: list[EdgeBatch]
    samples: list[Sample]
    size: int  # of the whole records; any bytes after them are a torn tail


def encode_edges(batch: EdgeBatch, map_frame: str) -> bytes:
    """Make the records for a batch of edges."""
    rows = np.empty(len(batch.digests), _EDGE)
    rows["digest"] = np.frombuffer(b"".join(batch.digests), _EDGE["digest"])
    rows["times"], rows["pose"] = batch.times, batch.poses
    rows["upper"] = batch.information[:, _UPPER[0], _UPPER[1]]
    sources = ["" if source == map_frame else source for source in batch.sources]
    return b"".join(_records(b"E", rows, sources, batch.targets))


def encode_samples(samples: Sequence[Sample]) -> bytes:
    """Make the records for odometry samples."""
    rows = np.array([(stamp, pose, int(mark)) for _, stamp, pose, mark in samples], _SAMPLE)
    return b"".join(_records(b"O", rows, [sample.robot for sample in samples]))


def decode(data: bytes, map_frame: str) -> Contents:
    """Read a whole journal, or raise a GraphError that says what is wrong with it."""
    if len(data) < len(HEADER) and HEADER.startswith(data):
        return Contents([], [], 0)
    if len(data) < len(HEADER) or not data.startswith(_MAGIC):
        raise GraphError("it is damaged, or no dq_slam journal")
    (version,) = struct.unpack_from("<I", data, len(_MAGIC))
    if version != VERSION:
        kind = "newer than" if version > VERSION else "not"
        raise GraphError(f"its format is version {version}, {kind} the version {VERSION} read here")
    edges, samples, at = [], [], len(HEADER)
    while (payload := _payload(data, at)) is not None:
        try:
            if payload[:1] == b"O":
                samples += _decode_samples(payload)
            else:
                edges.append(_split(payload, b"E", _EDGE, 2))
        except (ValueError, struct.error) as error:
            raise GraphError(f"it is damaged at byte {at}: {error}") from None
        at += _FRAME.size + len(payload)
    if not _is_torn(data, at):
        raise GraphError(f"it is damaged at byte {at}: a checksum does not match")
    return Contents([_decode_edges(group, map_frame) for group in _groups(edges)], samples, at)


def _records(kind: bytes, rows: np.ndarray, *columns: list[str]) -> Iterator[bytes]:
    for start in range(0, len(rows), _ROWS):
        part = slice(start, start + _ROWS)
        names = "".join(f"{name}\0" for column in columns for name in column[part])
        payload = _COUNT.pack(kind, len(rows[part])) + rows[part].tobytes() + names.encode()
        frame = _FRAME.pack(_MARKER, len(payload), crc32(payload), 0)[:-4]
        yield frame + struct.pack("<I", crc32(frame)) + payload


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


def _groups(records: list[_Record]) -> Iterator[list[_Record]]:
    start = count = 0
    for end, (rows, _) in enumerate(records, 1):
        count += len(rows)
        if count >= _BATCH or end == len(records):
            yield records[start:end]
            start, count = end, 0


def _decode_edges(records: list[_Record], map_frame: str) -> EdgeBatch:
    rows = np.frombuffer(b"".join(rows.tobytes() for rows, _ in records), _EDGE)
    sources = [name or map_frame for own, names in records for name in names[: len(own)]]
    targets = [name for own, names in records for name in names[len(own) :]]
    information = np.empty((len(rows), 6, 6))
    information[:, _UPPER[0], _UPPER[1]] = information[:, _UPPER[1], _UPPER[0]] = rows["upper"]
    poses = rows["pose"].copy()
    for cause in find_faults(sources, targets, poses, information=information).values():
        raise GraphError(f"it is damaged: {cause}")
    digests = [bytes(digest) for digest in rows["digest"]]
    return EdgeBatch(sources, targets, digests, rows["times"].copy(), poses, information)


def _decode_samples(payload: bytes) -> list[Sample]:
    rows, robots = _split(payload, b"O", _SAMPLE, 1)
    poses = list(map(tuple, rows["pose"].tolist()))
    if not all(map(is_pose, poses)):
        raise ValueError("an odometry pose is malformed")
    return list(
        map(Sample, robots, rows["stamp"].tolist(), poses, map(Mark, rows["mark"].tolist()))
    )
