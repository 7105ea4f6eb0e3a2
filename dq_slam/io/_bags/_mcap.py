"""Read the whole messages of an MCAP file that lacks its end, which rosbags refuses."""

from __future__ import annotations

import heapq
import struct
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

from dq_slam.io._bags._libraries import decompressor
from dq_slam.io._bags._part import Channel, Message, Part

MCAP = b"\x89MCAP0\r\n"

_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 3, 4, 5, 6, 15
_RECORD = struct.Struct("<BQ")  # the opcode, and the length of what follows
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # the channel, and the time of recording
_CHUNK_HEAD = struct.Struct("<16xQII")  # the unpacked size, its CRC, the compression name's length
_BLOCK = 1 << 20  # bytes of records outside chunks that are sorted at a time


class _Block(NamedTuple):
    """A stretch of the file, with its earliest time and the ids of its channels."""

    time: int
    start: int
    stop: int
    channels: set[int]


def salvage_mcap(path: Path) -> Part:
    """Go through the records from the start, holding a chunk at a time."""
    types: dict[int, str] = {}
    channels: dict[int, Channel] = {}
    counts, blocks, size = Counter[Channel](), list[_Block](), path.stat().st_size
    with path.open("rb") as file:
        walk = _Walk(file, len(MCAP), size)
        while walk.goes_on:
            start, times, seen = walk.position, [], set()
            for opcode, body in walk.records(_BLOCK):
                try:
                    if opcode == _SCHEMA:
                        types[int.from_bytes(body[:2], "little")] = _strings(body, 2, 1)[0]
                    elif opcode == _CHANNEL:
                        number, schema = struct.unpack_from("<HH", body)
                        topic, encoding = _strings(body, 4, 2)
                        if encoding == "cdr":
                            channels[number] = topic, types.get(schema, "")
                    else:
                        number, time = _MESSAGE_HEAD.unpack_from(body)
                        if number in channels:
                            counts[channels[number]] += 1
                            times.append(time)
                            seen.add(number)
                except (struct.error, UnicodeDecodeError):
                    continue
            if times:
                blocks.append(_Block(min(times), start, min(walk.position, size), seen))

    def read(wanted: Collection[Channel]) -> Iterator[Message]:
        return _in_order(path, blocks, {k: each for k, each in channels.items() if each in wanted})

    lost = [f"{walk.damaged} of its chunks, which cannot be unpacked"] * (walk.damaged > 0)
    if walk.is_complete:
        return Part(counts, read, "its index is cut short", "".join(lost) or "no message")
    lost.append("all that was recorded after them")
    return Part(counts, read, f"it is cut short at byte {size}", " and ".join(lost))


def _in_order(path: Path, blocks: list[_Block], channels: dict[int, Channel]) -> Iterator[Message]:
    """Blocks may overlap in time, so a message waits until no later block can precede it."""
    waiting: list[tuple[int, int, int, Message]] = []
    with path.open("rb") as file:
        for block in sorted(each for each in blocks if each.channels & channels.keys()):
            while waiting and waiting[0][:2] < block[:2]:
                yield heapq.heappop(waiting)[-1]
            for row, (opcode, body) in enumerate(_Walk(file, block.start, block.stop).records()):
                if opcode == _MESSAGE and len(body) >= _MESSAGE_HEAD.size:
                    number, time = _MESSAGE_HEAD.unpack_from(body)
                    if number in channels:
                        message = channels[number], time, body[_MESSAGE_HEAD.size :]
                        heapq.heappush(waiting, (time, block.start, row, message))
    yield from (each[-1] for each in sorted(waiting))


class _Walk:
    """A walk over the records between two offsets, and into their chunks."""

    def __init__(self, file: BinaryIO, start: int, stop: int) -> None:
        self._file, self._stop, self.position = file, stop, start
        self.goes_on, self.is_complete, self.damaged = True, False, 0

    def records(self, most: float = float("inf")) -> Iterator[tuple[int, bytes]]:
        """Yield the whole schemas, channels and messages in about the next `most` bytes."""
        pause = self.position + most
        while self.goes_on and self.position < pause:
            self._file.seek(self.position)
            head, room = self._file.read(_RECORD.size), self._stop - self.position - _RECORD.size
            opcode, length = _RECORD.unpack(head) if room >= 0 else (0, 0)
            self.position += _RECORD.size + length
            self.is_complete = opcode == _DATA_END
            self.goes_on = opcode not in (0, _DATA_END) and length <= room  # no opcode is zero
            if opcode == _CHUNK:
                records = self._unpacked(self._file.read(min(length, room)), length <= room)
                yield from _Walk(BytesIO(records), 0, len(records)).records()
            elif self.goes_on and opcode in (_SCHEMA, _CHANNEL, _MESSAGE):
                yield opcode, self._file.read(length)

    def _unpacked(self, chunk: bytes, is_whole: bool) -> bytes:
        try:
            size, crc, letters = _CHUNK_HEAD.unpack_from(chunk)
            start = _CHUNK_HEAD.size + letters
            (length,) = struct.unpack_from("<Q", chunk, start)
            records = chunk[start + 8 : start + 8 + length]
            if compression := chunk[_CHUNK_HEAD.size : start].decode():
                records = decompressor(compression).decompress(records)
            if not is_whole or (len(records) == size and crc in (0, zlib.crc32(records))):
                return records
        except ImportError:
            raise
        except Exception:  # each compression has errors of its own
            pass
        self.damaged += is_whole
        return b""


def _strings(body: bytes, start: int, count: int) -> list[str]:
    found = []
    for _ in range(count):
        (length,) = struct.unpack_from("<I", body, start)
        start += 4 + length
        found.append(body[start - length : start].decode())
    return found
