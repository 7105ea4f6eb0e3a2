"""From a graph file's text to blocks of well-formed lines."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.graph import MAX_KEY_LENGTH
from dq_slam.io._conventions import CONVENTIONS
from dq_slam.io._decoding import LineError, Text
from dq_slam.io._tags import LAYOUTS, Layout, layout_of

_NOTE = re.compile(rb"#[^\w\n]*dq_slam[^\w\n]+(key|convention|datum)\b[ \t,;]*(.*)", re.IGNORECASE)
_LINK_TYPES, _VIRTUAL_LINK = [*range(10), 99], 5  # rtabmap::Link::Type
_TRUSTED = re.compile(rb"#[^\w\r\n#]*dq_slam[^\w\r\n]+trusted\b", re.IGNORECASE)


class Block(NamedTuple):
    """The k lines that have one tag and one number of fields."""

    tag: str
    lines: np.ndarray  # (k,) line numbers, from 1
    ids: np.ndarray  # (k, ids) indices in Scan.names
    values: np.ndarray  # (k, the other fields)
    layout: Layout

    @property
    def matrix(self) -> np.ndarray:
        return self.values[:, self.layout.offsets + self.layout.pose_size :]


class Scan(NamedTuple):
    """A whole file."""

    blocks: list[Block]  # in the order of their first lines
    ids: list[str]  # each distinct one, as it is written
    names: list[str]  # the key of each
    convention: str | None  # if the file says which it is in
    datum: tuple[float, ...] | None
    skipped: list[tuple[int, str, int]]  # an unknown tag's first line, the tag, its count
    trusted: list[int]  # the lines that end in the comment for a trusted edge

    def having(self, role: str) -> list[Block]:
        return [block for block in self.blocks if block.layout.role == role]


def scan(text: Text) -> Scan:
    """Split UTF-8 text into blocks, or raise a LineError for its first malformed line."""
    id_counts = {tag: layout.ids for tag, layout in LAYOUTS.items()}
    found, names, unknown, bad_field, clash, last_line = kernels.scan_text(text.data, id_counts)
    number = np.r_[0, text.numbers]
    blocks = [
        Block(tag, number[lines], ids, values, layout_of(tag, ids.shape[1] + values.shape[1]))
        for tag, lines, ids, values in sorted(found, key=lambda block: block[1][0])
    ]
    blocks = [_without_link_types(block, blocks) for block in blocks]
    skipped = sorted((int(number[line]), _printable(tag), count) for line, tag, count in unknown)

    ends_in_a_tag = len(text.data[text.data.rfind(b"\n", 0, -1) + 1 :].split()) == 1
    faults = list(_wrong_lengths(blocks, skipped * ends_in_a_tag, number[last_line]))
    if bad_field:
        line, tag, field, written = bad_field
        is_id = LAYOUTS[tag].ids < 0 or field <= LAYOUTS[tag].ids
        wanted = "an id, a whole number of up to 64 bits," if is_id else "a finite number"
        got = _printable(written)
        faults.append((number[line], f"{tag}: expected {wanted} as field {field}, got '{got}'"))
    if faults:
        raise LineError(*min(faults, key=lambda fault: fault[0]))
    if clash:
        (line, tag, _, one), (other_line, _, _, other) = clash
        line, other_line = number[[line, other_line]]
        cause = f"'{one.decode()}' is ambiguous, since line {other_line} has '{other.decode()}'"
        raise LineError(line, f"{tag}: {cause}: expected one decimal mark and no thousands marks")
    return Scan(blocks, names, *_apply_notes(text, names), skipped, _trusted_lines(text))


def _without_link_types(block: Block, blocks: list[Block]) -> Block:
    """RTAB-Map may end every edge with its link's type. A virtual link measures nothing."""
    layout, fields = block.layout, block.ids.shape[1] + block.values.shape[1]
    alone = sum(other.tag == block.tag for other in blocks) == 1
    if not (layout.may_be_typed and alone and fields == layout.fields + 1):
        return block
    if not np.isin(types := block.values[:, -1], _LINK_TYPES).all():
        return block
    real = types != _VIRTUAL_LINK
    real |= not real.any()
    return block._replace(
        lines=block.lines[real], ids=block.ids[real], values=block.values[real, :-1]
    )


def _wrong_lengths(
    blocks: list[Block], skipped: list[tuple[int, str, int]], last_line: int
) -> Iterator[tuple[int, str]]:
    with_matrix = {block.tag for block in blocks if block.matrix.size}
    for block in blocks:
        fields = block.ids.shape[1] + block.values.shape[1]
        cause = f"{block.tag}: expected {block.layout.describe()}, got {fields}"
        if not block.layout.allows(fields):
            yield block.lines[0], cause
        elif block.lines[-1] == last_line and block.tag in with_matrix and not block.matrix.size:
            yield last_line, f"{cause}: the file is cut short"
    for line, tag, _ in skipped:
        if line == last_line and any(known.startswith(tag) for known in LAYOUTS):
            yield line, f"expected a whole tag, got '{tag}': the file is cut short"


def _apply_notes(
    whole: Text, names: list[str]
) -> tuple[list[str], str | None, tuple[float, ...] | None]:
    """Follow the lines of comment that `save` writes: keys for ids, the convention, the datum."""
    data, convention, datum, keys, offsets = whole.data, None, None, {}, {}
    for note in _NOTE.finditer(data) if b"#" in data else ():
        if data[data.rfind(b"\n", 0, note.start()) + 1 : note.start()].strip(b'" \t'):
            continue
        text = note[2].decode().strip()
        if note[1].lower() == b"datum":
            datum = _datum(text, whole.line_at(note.start()))
            continue
        if note[1].lower() == b"convention":
            convention = text.strip('",; \t').lower()
            if convention not in CONVENTIONS:
                wanted = " or ".join(CONVENTIONS)
                raise LineError(whole.line_at(note.start()), f"expected {wanted}, got {text!r}")
            continue
        try:
            name, quoted = text.split(None, 1)
            key = json.loads(quoted) if quoted[0] == '"' else ""
        except ValueError:
            key = ""
        if not 0 < len(key) <= MAX_KEY_LENGTH:
            raise LineError(whole.line_at(note.start()), "expected an id, then a key in quotes")
        keys[name], offsets[key] = key, note.start()
    if keys:
        names = [keys.get(name, name) for name in names]
        seen: set[str] = set()
        for key in names:
            if key in seen:
                raise LineError(whole.line_at(offsets[key]), f"two ids have the key {key!r}")
            seen.add(key)
    return names, convention, datum


def _datum(text: str, line: int) -> tuple[float, ...]:
    """A comma is a decimal mark unless it parts the three numbers."""
    fields = re.findall(r'[^\s;"]+', text.replace(",", " " if "." in text else "."))
    with contextlib.suppress(ValueError):
        latitude, longitude, altitude = map(float, fields)
        if abs(latitude) <= 90 and abs(longitude) <= 360 and not abs(altitude) > 1e5:
            return latitude, longitude, altitude
    raise LineError(line, "expected a datum's latitude, longitude and altitude")


def _trusted_lines(text: Text) -> list[int]:
    data, lines, row, start = text.data, [], 0, 0
    for note in _TRUSTED.finditer(data) if b"#" in data else ():
        row, start = row + data.count(b"\n", start, note.start()), note.start()
        lines.append(int(text.numbers[row]))
    return lines


def _printable(field: bytes) -> str:
    return repr(field.decode(errors="replace"))[1:-1]
