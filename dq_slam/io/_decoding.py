"""From a file as it was saved to plain UTF-8."""

from __future__ import annotations

import codecs
import importlib
import re
import zlib

from dq_slam.graph import GraphError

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


def decode(data: bytes) -> bytes:
    """Undo compression, byte-order marks and other encodings. Lines keep their numbers."""
    data = _unpack(data)
    if data.startswith(b"PK\x03\x04"):
        raise GraphError("this is a zip archive or a spreadsheet: expected a graph as plain text")
    encoding = _wide_encoding(data)
    if encoding or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            if encoding:
                line = data[: error.start].decode(encoding).count("\n") + 1
                raise LineError(line, f"expected {encoding.upper()} text: {error.reason}") from None
            # Tags and numbers are ASCII, so which code page this is matters only in comments.
            text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
        for plain, lookalikes in _LOOKALIKES.items():
            for lookalike in lookalikes:
                text = text.replace(lookalike, plain)
        data = text.encode()
    if (nul := data.find(0)) >= 0:
        raise LineError(line_at(data, nul), "expected text, got a NUL byte: binary or damaged")
    return data


def line_at(data: bytes, offset: int) -> int:
    """The number of the line that holds a byte. LF, CRLF and CR each end a line."""
    ends = data.count(b"\n", 0, offset) + data.count(b"\r", 0, offset)
    return 1 + ends - data.count(b"\r\n", 0, offset)


def _unpack(data: bytes) -> bytes:
    for magic, name in _PACKERS.items():
        if data.startswith(magic):
            packer = importlib.import_module(name)
            damage = getattr(packer, "LZMAError", zlib.error)
            try:
                return packer.decompress(data)
            except (OSError, EOFError, ValueError, damage) as error:
                raise GraphError(f"the {name} data is damaged or cut short: {error}") from None
    return data


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, known by its mark or else by the zero halves of its first letters."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){2}", data):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){2}", data) else None
