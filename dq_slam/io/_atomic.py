"""Replace a file, or a set of them, so that a reader or a crash sees the old or the new."""

from __future__ import annotations

import contextlib
import os
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from dq_slam.graph import GraphError

PathLike = str | os.PathLike[str]

_LISTING = ".saved"  # the names in the last set that was written to a folder


@contextlib.contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Open a binary file that takes the place of `path` if the block ends without an error.

    A link is followed, and an existing file's permissions are kept. A pipe or a device cannot be
    replaced, so it is written to directly. An OSError names `path`, never the temporary file.
    """
    try:
        if is_stream(path):
            with open(path, "ab") as stream:
                yield stream
        else:
            with _replacing(Path(os.path.realpath(path))) as file:
                yield file
    except OSError as error:
        if error.errno is not None:
            error.filename = os.fspath(path)
            del error.filename2
        raise


@contextlib.contextmanager
def file_set(folder: Path) -> Iterator[Path]:
    """Give a folder for drafts, which replace the last set in `folder` if the block ends well.

    All are on the disk before the first is renamed, and a failure puts the old ones back.
    """
    with tempfile.TemporaryDirectory(prefix=".", suffix=".tmp", dir=folder) as work:
        drafts, old = Path(work, "new"), Path(work, "old")
        drafts.mkdir()
        old.mkdir()
        yield drafts
        names = sorted(draft.name for draft in drafts.iterdir())
        (drafts / _LISTING).write_text("".join(f"{name}\n" for name in names))
        listed = (folder / _LISTING).read_text().split() if (folder / _LISTING).exists() else []
        for name in names:
            if (folder / name).exists():  # a folder in its place fails here, by name
                shutil.copy2(folder / name, old / name)
                shutil.copymode(old / name, drafts / name)
        for draft in drafts.iterdir():
            with draft.open("rb") as file:
                os.fsync(file.fileno())
        try:
            for name in [*names, _LISTING]:
                os.replace(drafts / name, os.path.realpath(folder / name))
        except OSError:
            for file_before in old.iterdir():
                with contextlib.suppress(OSError):
                    os.replace(file_before, os.path.realpath(folder / file_before.name))
            raise
        for name in {Path(name).name for name in listed} - {*names}:
            (folder / name).unlink(missing_ok=True)
    sync_folder(folder)


def is_stream(path: PathLike) -> bool:
    """Whether `path` is something other than a file of its own, such as a pipe or a terminal."""
    if os.fspath(path).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/")):
        return True  # even if it leads to a file, the shell has that open
    return os.path.exists(path) and not os.path.isfile(path)


def check_outputs(source: str, *outputs: str | None, others: Iterable[str | None] = ()) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    taken = {os.path.realpath(path): "the input" for path in (source, *filter(None, others))}
    for path in filter(None, outputs):
        if os.path.isdir(path) or path.endswith(os.sep):
            raise GraphError(f"{path}: expected a file to write, got a folder")
        if is_stream(path):
            continue
        real = os.path.realpath(path)
        if real in taken:
            raise GraphError(f"{path}: this would replace {taken[real]}; choose another name")
        if not os.path.isdir(os.path.dirname(real)):
            raise GraphError(f"{path}: there is no folder {os.path.dirname(real)}")
        taken[real] = "another output"


def sync_folder(folder: PathLike) -> None:
    """Make a folder's new and renamed entries survive a power cut, where its file system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    draft = target.with_name(f".{target.name[:40]}.{os.urandom(6).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            with contextlib.suppress(OSError):
                os.chmod(draft, stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except BaseException:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise
    sync_folder(target.parent)
