"""Write messages as CDR straight from arrays: 100,000 poses take milliseconds, not seconds."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.mapping.messages._cdr import PREFIX
from dq_slam.mapping.model import SECOND

_LITTLE_ENDIAN = b"\0\1\0\0"
_ROWS_AT_ONCE = 8192  # keeps each NumPy call, and so each hold of the GIL, short

Names = str | Sequence[str]  # one for all rows, or one for each


class Message:
    """Appends the fields of one message in order."""

    def __init__(self) -> None:
        self._data = bytearray(_LITTLE_ENDIAN)

    def __bytes__(self) -> bytes:
        return bytes(self._data)

    def numbers(self, values: ArrayLike, kind: str = "<f8") -> Message:
        """Append numbers of one type."""
        array = np.asarray(values, dtype=kind)
        if array.size:
            self._data += bytes((PREFIX - len(self._data)) % array.itemsize) + array.tobytes()
        return self

    def count(self, count: int) -> Message:
        """Append a sequence's length."""
        return self.numbers(count, "<u4")

    def text(self, text: str) -> Message:
        """Append a string."""
        encoded = text.encode() + b"\0"
        self.count(len(encoded))._data += encoded
        return self

    def header(self, stamp: int, frame: str) -> Message:
        """Append a std_msgs/Header."""
        return self.numbers(divmod(int(stamp), SECOND), "<i4").text(frame)

    def stamped_poses(self, stamps: ArrayLike, names: list[Names], poses: np.ndarray) -> Message:
        """Append a sequence whose items are a stamp, a string from each of `names`, and a pose."""
        self.count(len(poses))
        times = np.broadcast_to(stamps, len(poses))
        for start in range(0, len(poses), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            texts = [[name] if isinstance(name, str) else name[rows] for name in names]
            self._data += _rows(len(self._data) - PREFIX, times[rows], texts, poses[rows])
        return self


def encode_transforms(
    stamps: ArrayLike, parents: Names, children: Names, poses: np.ndarray
) -> bytes:
    """Make a tf2_msgs/TFMessage."""
    return bytes(Message().stamped_poses(stamps, [parents, children], poses))


def encode_path(now: int, frame: str, stamps: np.ndarray, poses: np.ndarray) -> bytes:
    """Make a nav_msgs/Path."""
    return bytes(Message().header(now, frame).stamped_poses(stamps, [frame], poses))


def encode_pose_array(now: int, frame: str, poses: np.ndarray) -> bytes:
    """Make a geometry_msgs/PoseArray."""
    return bytes(Message().header(now, frame).count(len(poses)).numbers(poses))


def encode_pose_with_covariance(
    stamp: int, frame: str, pose: ArrayLike, covariance: ArrayLike
) -> bytes:
    """Make a geometry_msgs/PoseWithCovarianceStamped."""
    return bytes(Message().header(stamp, frame).numbers(pose).numbers(covariance))


def encode_nav_sat_fix(stamp: int, frame: str, place: ArrayLike, covariance: np.ndarray) -> bytes:
    """Make a sensor_msgs/NavSatFix with STATUS_FIX, and a (3, 3) covariance if that is finite."""
    known = bool(np.isfinite(covariance).all())
    message = Message().header(stamp, frame).numbers(0, "i1").numbers(0, "<u2").numbers(place)
    return bytes(message.numbers(covariance if known else np.zeros(9)).numbers(3 * known, "u1"))


def encode_odometry(
    stamp: int, frame: str, child: str, pose: ArrayLike, covariance: ArrayLike
) -> bytes:
    """Make a nav_msgs/Odometry with no twist."""
    message = Message().header(stamp, frame).text(child)
    return bytes(message.numbers(pose).numbers(covariance).numbers(np.zeros(42)))


def encode_scan(
    stamp: int,
    frame: str,
    ranges: ArrayLike,
    angles: tuple[float, float],
    furthest: float,
    seconds: float = 0.0,
) -> bytes:
    """Make a sensor_msgs/LaserScan. `angles` are the first one and the step."""
    (first, step), gaps = angles, np.size(ranges) - 1
    limits = first, first + step * gaps, step, seconds / max(gaps, 1), seconds, 0.0, furthest
    message = Message().header(stamp, frame).numbers(limits, "<f4")
    return bytes(message.count(gaps + 1).numbers(ranges, "<f4").count(0))


def encode_grid(
    now: int, frame: str, cells: np.ndarray, origin: tuple[float, float], resolution: float
) -> tuple[bytes, bytes]:
    """Make a nav_msgs/OccupancyGrid of (height, width) cells, and its nav_msgs/MapMetaData."""
    grid, alone = Message().header(now, frame), Message()
    for message in grid, alone:
        message.numbers(divmod(now, SECOND), "<i4").numbers(resolution, "<f4")
        message.numbers(cells.shape[::-1], "<u4").numbers([*origin, 0, 0, 0, 0, 1])
    return bytes(grid.count(cells.size).numbers(cells, "i1")), bytes(alone)


def _rows(offset: int, stamps: np.ndarray, texts: list[Sequence[str]], poses: np.ndarray) -> bytes:
    """Lay each field out at its greatest width, then keep of each row the bytes that it uses."""
    count = len(poses)
    fields: list[tuple[np.ndarray, np.ndarray | int]] = [
        (np.column_stack(np.divmod(stamps, SECOND)).astype("<i4"), 8)
    ]
    used = np.full(count, 8)
    used[0] += offset  # later rows follow a float64, so they start aligned
    for column, strings in enumerate(texts, 1):
        encoded = [text.encode() for text in strings]
        sizes = np.array([len(text) + 1 for text in encoded])
        width = sizes + -(used + 4 + sizes) % (8 if column == len(texts) else 4)
        used += 4 + width
        fields += [(sizes.astype("<u4"), 4), (np.array(encoded, f"S{width.max()}"), width)]
    fields.append((np.ascontiguousarray(poses, "<f8"), 56))
    cells, kept = [], []
    for values, size in fields:
        raw = values.view(np.uint8).reshape(len(values), -1)
        cells.append(np.broadcast_to(raw, (count, raw.shape[1])))
        within = np.arange(raw.shape[1]) < np.reshape(size, (-1, 1))
        kept.append(np.broadcast_to(within, cells[-1].shape))
    return np.hstack(cells)[np.hstack(kept)].tobytes()
