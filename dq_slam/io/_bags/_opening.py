"""Open one storage file in whatever state it is, and write nothing beside it."""

from __future__ import annotations

import contextlib
import re
import shutil
import sqlite3
import tempfile
import weakref
from pathlib import Path

from dq_slam.io._bags._libraries import decompressor
from dq_slam.io._bags._mcap import MCAP, salvage_mcap
from dq_slam.io._bags._part import Part, unreadable, whole_part
from dq_slam.io._bags._ros1 import ROS1, ros1_part
from dq_slam.io._bags._sqlite import SQLITE, salvage_sqlite, stated_size, unwritten_pages

ZSTD = b"\x28\xb5\x2f\xfd"

_PIECE = 1 << 14  # packed bytes at a time; few, since they may unpack to thousands of times more


class Scratch:
    """Temporary folders that last as long as this object."""

    def folder(self) -> Path:
        """Make a new one."""
        path = tempfile.mkdtemp(prefix="dq_slam-")
        weakref.finalize(self, shutil.rmtree, path, ignore_errors=True)
        return Path(path)


def first_bytes(path: Path) -> bytes:
    """Enough of a file to tell its format."""
    with path.open("rb") as file:
        return file.read(len(SQLITE))


def open_part(path: Path, scratch: Scratch) -> Part:
    """Return all that is whole in a file."""
    if not first_bytes(path).startswith(ZSTD):
        return _open_plain(path, scratch)
    plain = scratch.folder() / path.stem
    is_whole = _unpack(path, plain)
    part = _open_plain(plain, scratch)
    if is_whole:
        return part
    fault = f"its compressed data breaks off after {plain.stat().st_size} unpacked bytes"
    return part._replace(fault=fault, lost=part.lost or "no message")


def _open_plain(path: Path, scratch: Scratch) -> Part:
    start = first_bytes(path)
    if start.startswith(ROS1):
        return ros1_part(path)
    if start.startswith(MCAP):
        return _open_mcap(path, scratch)
    if start == SQLITE:
        return _open_sqlite(path, scratch)
    if any(magic.startswith(start) for magic in (MCAP, SQLITE, ROS1, ZSTD)):
        return unreadable(f"it is cut short at byte {len(start)}" if start else "it is empty")
    return unreadable("it is neither MCAP nor SQLite")


def _open_mcap(path: Path, scratch: Scratch) -> Part:
    with path.open("rb") as file:
        size = file.seek(0, 2)
        file.seek(size - len(MCAP))
        has_end = size > len(MCAP) and file.read() == MCAP
    if not has_end:
        return salvage_mcap(path)
    whole = _try_whole(path, ".mcap", scratch)
    return whole if isinstance(whole, Part) else salvage_mcap(path)._replace(fault=whole)


def _open_sqlite(path: Path, scratch: Scratch) -> Part:
    """SQLite writes as it applies a log, so it gets a copy. It makes the -shm file anew."""
    logs = {end: Path(f"{path.resolve()}{end}") for end in ("-wal", "-journal")}
    logs = {end: log for end, log in logs.items() if log.is_file() and log.stat().st_size}
    if not logs:
        return _open_database(path, scratch)
    copy = scratch.folder() / "copy.db3"
    shutil.copyfile(path, copy)
    for end, log in logs.items():
        shutil.copyfile(log, f"{copy}{end}")
    size, names = copy.stat().st_size, " and ".join(log.name for log in logs.values())
    try:
        with contextlib.closing(sqlite3.connect(copy)) as database:
            database.execute("SELECT count(*) FROM sqlite_master").fetchall()  # undoes a journal
            frames = database.execute("PRAGMA wal_checkpoint").fetchone()[1]
    except sqlite3.OperationalError as error:  # such as a full disk, which is not the bag's fault
        raise OSError(f"cannot apply {names} to a copy in {copy.parent}: {error}") from None
    except sqlite3.DatabaseError:
        part = salvage_sqlite(path)
        return part._replace(lost=f"{part.lost}, with all of {names}")
    if frames > 0 and (missing := unwritten_pages(copy, size, logs["-wal"], frames)):
        part = salvage_sqlite(copy, missing)._replace(fault=f"it is cut short at byte {size}")
    else:
        part = _open_database(copy, scratch)
    if "-wal" not in logs:
        fault, lost = f"{names} shows an unfinished write", "that write"
    elif frames > 0:
        fault, lost = f"it was not closed, so {names} is read too", "only what was not committed"
    else:
        fault, lost = f"{names} holds no whole write", "all that is in that file"
    if part.fault:
        return part._replace(fault=f"{part.fault}, and {fault}")
    return part._replace(fault=fault, lost=lost)


def _open_database(path: Path, scratch: Scratch) -> Part:
    stated, size = stated_size(path), path.stat().st_size
    if stated is not None and size < stated:
        return salvage_sqlite(path)
    whole = _try_whole(path, ".db3", scratch)
    if isinstance(whole, Part):
        return whole
    part = salvage_sqlite(path)
    return part if part.counts.total() or stated is None else unreadable(whole)


def _try_whole(path: Path, suffix: str, scratch: Scratch) -> Part | str:
    """The file as rosbags reads it, or why it cannot."""
    # rosbags goes by the suffix, and puts the path in a URI as it is.
    if path.suffix != suffix or re.search("[?#%]", str(path)):
        link = scratch.folder() / f"link{suffix}"
        link.symlink_to(path.resolve())
        path = link
    try:
        return whole_part(path)
    except ImportError:
        raise
    except Exception as error:  # damage raises the errors of each storage and compression
        return f"it does not open ({str(error).rstrip('.')})"


def _unpack(packed: Path, plain: Path) -> bool:
    """Unpack as much as can be, and return whether that was all."""
    frame = decompressor("zstd")
    with packed.open("rb") as source, plain.open("wb") as target:
        rest = b""
        while piece := rest or source.read(_PIECE):
            if frame.eof:
                frame = decompressor("zstd")
            try:
                data = frame.decompress(piece)
            except Exception:  # each zstd library has an error of its own
                return False
            target.write(data)
            rest = frame.unused_data if frame.eof else b""
    return bool(frame.eof)
