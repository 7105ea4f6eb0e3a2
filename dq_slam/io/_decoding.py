"""From a file as it was saved to plain UTF-8."""

from __future__ import annotations

import codecs
import importlib
import itertools
import re
import zlib
from collections.abc import Iterator
from io import BufferedReader
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.graph import GraphError

# A graph at the size limits needs under 45 GiB: 50 million 3D edges and 10 million vertices, with
# every number in 25 characters.
MAX_UNPACKED = 64 * 2**30
_CHUNK = 2**22
_LONGEST_LINE = 2**27  # a FIX line of ten million ids fits

_PACKERS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\x00": "lzma"}
_MARKS = {  # UTF-32's begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# What word processors and web pages put in place of plain characters.
_LOOKALIKES = {
    "": "\ufeff\u200b\u200e\u200f\u2060",
    " ": "\u00a0\u2002\u2003\u2007\u2009\u202f\u3000",
    "-": "\u2010\u2011\u2013\u2212",
    "\n": "\u2028\u2029",
}


class LineError(GraphError):
    """A fault at one line of a file. `load` adds the file's name."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


class Text(NamedTuple):
    """The lines of a file that are not blank or a comment. Each ends in LF."""

    data: bytes
    numbers: np.ndarray  # each one's number in the file

    def line_at(self, offset: int) -> int:
        """The number, in the file, of the line that holds a byte."""
        return int(self.numbers[self.data.count(b"\n", 0, offset)])


def decode(file: BufferedReader) -> Text:
    """Undo compression, byte-order marks and other encodings, a part at a time."""
    parts, numbers, count, rest = [], [np.empty(0, np.int64)], 0, b""
    try:
        for chunk in itertools.chain(_narrowed(_unpacked(file)), [None]):
            data, rest = (rest, b"") if chunk is None else _whole_lines(rest + chunk, count)
            data = _plain(data)
            if (nul := data.find(0)) >= 0:
                line = count + kernels.drop_blank_lines(data[: nul + 1])[2]
                raise LineError(line, "expected text, got a NUL byte: binary or damaged")
            kept, lines, more = kernels.drop_blank_lines(data)
            parts.append(kept)
            numbers.append(lines + count)
            count += more
    except UnicodeDecodeError as error:
        before = rest + error.object[: error.start].decode(error.encoding).encode()
        cause = f"expected {error.encoding.upper()} text: {error.reason}"
        raise LineError(count + kernels.drop_blank_lines(before + b".")[2], cause) from None
    return Text(b"".join(parts), np.concatenate(numbers))


def _unpacked(file: BufferedReader) -> Iterator[bytes]:
    start = file.peek(8)
    name = next((name for magic, name in _PACKERS.items() if start.startswith(magic)), None)
    if name is None:
        yield from iter(lambda: file.read(_CHUNK), b"")
        return
    packer = importlib.import_module(name)
    try:
        with packer.open(file) as packed:
            while chunk := packed.read(_CHUNK):
                if packed.tell() > MAX_UNPACKED:
                    raise GraphError(
                        f"it unpacks to over the limit of {MAX_UNPACKED / 2**30:g} GiB"
                    )
                yield chunk
    except (OSError, EOFError, getattr(packer, "LZMAError", zlib.error)) as error:
        raise GraphError(f"the {name} data is damaged or cut short: {error}") from None


def _narrowed(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """UTF-16 and UTF-32 as UTF-8, and anything else as it is."""
    first = next(chunks, b"")
    if first.startswith(b"PK\x03\x04"):
        raise GraphError("this is a zip archive or a spreadsheet: expected a graph as plain text")
    chunks, encoding = itertools.chain([first], chunks), _wide_encoding(first)
    return (text.encode() for text in codecs.iterdecode(chunks, encoding)) if encoding else chunks


def _whole_lines(data: bytes, count: int) -> tuple[bytes, bytes]:
    """Split off the unfinished last line. A long one loses its comment and its leading space."""
    end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
    rest = data[end:]
    if len(rest) > _CHUNK:
        ending = b"\r" * rest.endswith(b"\r")
        start, mark, _ = rest.lstrip(b" \t").removesuffix(ending).partition(b"#")
        rest = (b"#" if start.startswith((b"%", b"//")) else start + mark) + ending
    if len(rest) > _LONGEST_LINE:
        raise LineError(count + 1, f"expected a line of under {_LONGEST_LINE // 2**20} MiB")
    return data[:end], rest


def _plain(data: bytes) -> bytes:
    if data.isascii():
        return data
    try:
        text = data.decode()
    except UnicodeDecodeError:
        # Tags and numbers are ASCII, so which code page this is matters only in comments.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    for plain, lookalikes in _LOOKALIKES.items():
        for lookalike in lookalikes:
            text = text.replace(lookalike, plain)
    return text.encode()


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, known by its mark or else by the zero halves of its first letters."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){2}", data):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){2}", data) else None
