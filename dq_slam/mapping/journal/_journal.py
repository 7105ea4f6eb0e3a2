"""An append-only file of the intake's events, from which a node resumes."""

from __future__ import annotations

import contextlib
import fcntl
import itertools
import logging
import os
from collections.abc import Sequence
from pathlib import Path

from dq_slam.graph import GraphError
from dq_slam.mapping.journal._format import VERSION, WITHOUT_SCANS, decode, encode, header
from dq_slam.mapping.model import Event, KeyframeScan

_log = logging.getLogger("dq_slam")


class Journal:
    """The journal of one folder, which it keeps to itself until it is closed.

    Attributes:
        error: Why the last `sync` failed, or "". What it could not write is kept for the next.
    """

    def __init__(self, folder: str | Path, map_frame: str) -> None:
        self.path = Path(folder).expanduser().absolute() / "edges.journal"
        self.error = ""
        self._map_frame = map_frame
        self._size, self._version = 0, WITHOUT_SCANS
        self._unwritten = bytearray()
        self._stale = False  # whether the file lacks the header of `_version`, or has a torn tail
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._folder = os.open(self.path.parent, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise GraphError(f"cannot use {self.path.parent}: {error.strerror}") from None
        try:
            fcntl.flock(self._folder, fcntl.LOCK_EX | fcntl.LOCK_NB)  # ends with the process
        except OSError as error:
            self.close()
            taken = isinstance(error, BlockingIOError)
            cause = "another node is using this folder" if taken else error.strerror
            raise GraphError(f"cannot lock {self.path.parent}: {cause}") from None

    def read(self) -> list[Event]:
        """Return what is stored. Call it once, before `append`. It changes no file."""
        try:
            data = self.path.read_bytes() if self.path.exists() else b""
            contents = decode(data, self._map_frame)
        except (OSError, GraphError) as error:
            raise GraphError(
                f"cannot resume from {self.path}: {error}. "
                "The file is untouched; move it away to start a new map."
            ) from None
        self._size, self._version = contents.size, max(contents.version, WITHOUT_SCANS)
        if torn := len(data) - contents.size:
            _log.warning("%s: dropped a torn tail of %d bytes", self.path, torn)
        self._stale = bool(torn) or not data.startswith(header(self._version))
        return contents.events

    def append(self, events: Sequence[Event]) -> None:
        """Add to what the next `sync` writes."""
        if self._version < VERSION and any(isinstance(each, KeyframeScan) for each in events):
            self._version, self._stale = VERSION, True
        self._unwritten += encode(events, self._map_frame)

    def sync(self) -> None:
        """Put what was appended on the disk, or set `error`."""
        if not self._unwritten and not self._stale:
            return
        data = self._unwritten if self._size else header(self._version) + self._unwritten
        try:
            if self._size and not self.path.exists():
                raise OSError(0, "the file has been removed")
            if self._size and self._stale:
                self._migrate()
            with open(self.path, "ab") as file:
                file.truncate(self._size)  # any part of a record that an earlier try left
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if not self._size:
                os.fsync(self._folder)
        except OSError as error:
            self.error = f"cannot write {self.path}: {error.strerror}"
            return
        self._size += len(data)
        self._unwritten, self._stale, self.error = bytearray(), False, ""

    def rotate(self) -> Path:
        """Keep the journal under a new name, which is returned, and start an empty one.

        Raises:
            OSError: Not all of it is on the disk. Nothing has changed.
        """
        self.sync()
        if self.error:
            raise OSError(self.error)
        names = (self.path.with_name(f"edges.{n}.journal") for n in itertools.count(1))
        kept = next(name for name in names if not name.exists())
        with contextlib.suppress(FileNotFoundError):
            self.path.rename(kept)
        self._size, self._unwritten, self._stale = 0, bytearray(), True
        self.sync()
        return kept

    def _migrate(self) -> None:
        """Put the newer header on the disk, before any record that an older one has not.

        It differs in one byte, so a crash leaves a whole file of the one version or of the other.
        """
        with open(self.path, "r+b") as file:
            file.write(header(self._version))
            file.flush()
            os.fsync(file.fileno())

    def close(self) -> None:
        """Give up the folder."""
        os.close(self._folder)
