"""Read the whole rows of a damaged SQLite bag from its pages.

SQLite finds rows through a tree whose inner pages may lie after them in the file, so a query
loses rows that are still there. The layout is that of https://www.sqlite.org/fileformat2.html.
"""

from __future__ import annotations

import contextlib
import struct
from array import array
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dq_slam.io._bags._part import Channel, Message, Part

SQLITE = b"SQLite format 3\0"

_HEADER, _TABLE_LEAF = 100, 13
_LOG_HEADER, _FRAME_HEADER = 32, 24
_LOCK_BYTE = 1 << 30  # its page is never written
_INTEGER_SIZES = (0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0)  # of the serial types below 12
Value = int | str | bytes | None


def stated_size(path: Path) -> int | None:
    """How many bytes the database's header says that it has, if it says so."""
    with path.open("rb") as file:
        header = file.read(_HEADER)
    if len(header) < _HEADER or header[24:28] != header[92:96]:
        return None
    return _page_size(header) * int.from_bytes(header[28:32], "big") or None


def unwritten_pages(path: Path, size: int, log: Path, frames: int) -> set[int]:
    """The pages of a database that were neither in its first `size` bytes nor in its -wal file.

    SQLite fills them with zeros as it applies the log's valid frames, and reports nothing.
    """
    with path.open("rb") as file:
        page = _page_size(file.read(_HEADER))
    missing = set(range(size // page + 1, path.stat().st_size // page + 1))
    with log.open("rb") as file:
        for frame in range(frames):
            file.seek(_LOG_HEADER + frame * (_FRAME_HEADER + page))
            missing.discard(int.from_bytes(file.read(4), "big"))
    return missing - {_LOCK_BYTE // page + 1}


def salvage_sqlite(path: Path, missing: Collection[int] = ()) -> Part:
    """Know the rows of `topics` and of `messages` by their columns, on any page but `missing`."""
    channels: dict[int, Channel] = {}
    found = array("q")
    with path.open("rb") as file:
        for key, place, row in _Pages(file, path.stat().st_size, missing).rows():
            match row:
                case [None, int(topic), int(time), bytes()]:
                    found.extend((key, topic, time, place))
                case [None, str(name), str(kind), "cdr", *_]:
                    channels[key] = name, kind
    rows = np.array(found, np.int64).reshape(-1, 4)
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]  # a freed page may repeat a row
    rows = rows[np.isin(rows[:, 1], list(channels))]
    gaps = int(rows[-1, 0]) - len(rows) if len(rows) else 0  # keys count from 1
    rows = rows[np.argsort(rows[:, 2], kind="stable")]
    counts = Counter[Channel]()
    for number, channel in channels.items():
        counts[channel] += int(np.count_nonzero(rows[:, 1] == number))

    def read(wanted: Collection[Channel]) -> Iterator[Message]:
        numbers = [number for number, channel in channels.items() if channel in wanted]
        with path.open("rb") as file:
            pages = _Pages(file, path.stat().st_size, missing)
            for _, topic, time, place in rows[np.isin(rows[:, 1], numbers)]:
                data = pages.row(int(place))[1][3]
                assert isinstance(data, bytes)
                yield channels[topic], int(time), data

    size = path.stat().st_size
    is_cut = size < (stated_size(path) or _HEADER)
    fault = f"it is cut short at byte {size}" if is_cut else "its tables are damaged"
    among = f"{gaps} among them and " * (gaps > 0)
    return Part(counts, read, fault, f"{among}all that was recorded after them")


class _Pages:
    """The whole pages of a database. A page fills from its end, so a part of one is of no use."""

    def __init__(self, file: BinaryIO, size: int, missing: Collection[int]) -> None:
        self._missing = missing
        header = file.read(_HEADER).ljust(_HEADER, b"\0")
        self._file, self._size = file, max(_page_size(header), 512)
        self._usable, self._count = self._size - header[20], size // self._size

    def rows(self) -> Iterator[tuple[int, int, list[Value]]]:
        """Yield the key, the offset and the values of each whole row of any table."""
        for number in range(2, self._count + 1):  # the first has only the schema
            if number in self._missing:
                continue
            page = self._page(number)
            cells = int.from_bytes(page[3:5], "big")
            if page[0] != _TABLE_LEAF or 8 + 2 * cells > len(page):
                continue
            for offset in struct.unpack_from(f">{cells}H", page, 8):
                place = (number - 1) * self._size + offset
                with contextlib.suppress(IndexError, ValueError):
                    key, values = self.row(place)
                    yield key, place, values

    def row(self, place: int) -> tuple[int, list[Value]]:
        """The key and the values of the cell at an offset in the file."""
        page = self._page(place // self._size + 1)
        length, at = _varint(page, place % self._size)
        key, at = _varint(page, at)
        if length > self._count * self._size or key >> 63:
            raise ValueError("this is no row")
        local, most, least = length, self._usable - 35, (self._usable - 12) * 32 // 255 - 23
        if length > most:
            local = least + (length - least) % (self._usable - 4)
            local = local if local <= most else least
        record, link = bytearray(page[at : at + local]), page[at + local : at + local + 4]
        while len(record) < length:
            page = self._page(int.from_bytes(link, "big"))
            link = page[:4]
            record += page[4 : 4 + length - len(record)]
        return key, _values(bytes(record))

    def _page(self, number: int) -> bytes:
        if not 1 <= number <= self._count or number in self._missing:
            raise IndexError("the page is not in the file")
        self._file.seek((number - 1) * self._size)
        return self._file.read(self._usable)


def _page_size(header: bytes) -> int:
    size = int.from_bytes(header[16:18], "big")
    return 65536 if size == 1 else size


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """A number of up to nine bytes, and the offset after it."""
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    return value << 8 | data[at + 8], at + 9


def _values(record: bytes) -> list[Value]:
    values: list[Value] = []
    start, at = _varint(record, 0)
    end_of_types = start
    while at < end_of_types:
        kind, at = _varint(record, at)
        size = _INTEGER_SIZES[kind] if kind < 12 else (kind - 12) // 2
        data, start = record[start : start + size], start + size
        if kind >= 12:
            values.append(data.decode() if kind % 2 else data)
        elif kind in (8, 9):  # the constants 0 and 1
            values.append(kind - 8)
        else:
            values.append(int.from_bytes(data, "big", signed=True) if kind else None)
    if start != len(record):
        raise ValueError("the values do not fill the row")
    return values
