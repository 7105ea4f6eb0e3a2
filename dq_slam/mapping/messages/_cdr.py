"""Read CDR, the wire format of ROS 2. It is many times quicker than making message objects."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from dq_slam.graph import GraphError
from dq_slam.mapping.model import SECOND, Floats

PREFIX = 4  # the bytes that name the encoding; alignment is counted from their end

_layout = lru_cache(maxsize=1024)(struct.Struct)


class Cursor:
    """Reads the fields of one message in order."""

    def __init__(self, data: bytes) -> None:
        if data[:2] not in (b"\0\0", b"\0\1"):
            raise GraphError("it is not in plain CDR")
        self._data, self._at = data, PREFIX
        self._order = "<" if data[1] else ">"

    def read(self, fields: str, align: int = 4) -> tuple:
        """Read `struct` fields that need no padding between them."""
        layout = _layout(self._order + fields)
        start = self._at + (PREFIX - self._at) % align
        self._at = start + layout.size
        if self._at > len(self._data):
            raise GraphError("it is shorter than its type needs")
        return layout.unpack_from(self._data, start)

    def floats(self, count: int) -> Floats:
        """Read float64s. A Pose or a Transform is seven: x y z qx qy qz qw."""
        return self.read(f"{count}d", 8)

    def float32s(self) -> np.ndarray:
        """Read a sequence of float32s."""
        (count,) = self.read("I")
        return np.frombuffer(
            self.read(f"{min(4 * count, len(self._data))}s")[0], self._order + "f4"
        )

    def text(self) -> str:
        """Read a string."""
        (size,) = self.read("I")
        text = self._data[self._at : self._at + max(size - 1, 0)]
        self._at += size
        try:
            if 0 not in text:
                return str(text, "utf-8")
        except UnicodeDecodeError:
            pass
        raise GraphError("it holds a name that is not UTF-8 text")

    def header(self) -> tuple[int, str]:
        """Read a std_msgs/Header as its stamp and frame."""
        seconds, nanoseconds = self.read("iI")
        return seconds * SECOND + nanoseconds, self.text()

    def items(self) -> Iterator[int]:
        """Read a sequence's length, and count that far."""
        return iter(range(self.read("I")[0]))

    def finish(self) -> None:
        """Check that only padding is left, so that another version of a type is never misread."""
        if len(self._data) - self._at >= 8:
            raise GraphError("it is longer than its type allows")
