"""Read and write rosbag2 bags, through the `rosbags` library and with no ROS."""

from __future__ import annotations

import importlib
import logging
import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from dq_slam.graph import Graph, GraphError
from dq_slam.io._atomic import PathLike, sync_folder
from dq_slam.io._formats._carmen import CarmenLog
from dq_slam.mapping.messages import ODOMETRY
from dq_slam.mapping.model import SECOND, Settings, read_settings
from dq_slam.mapping.offline import Recorded, Recording, Replayed, as_messages, input_topics, replay

STORAGES = ("mcap", "sqlite3")

_log = logging.getLogger("dq_slam")
_MAGICS = (b"\x89MCAP", b"SQLite format 3\0")
_ZSTD, _SUFFIXES = b"\x28\xb5\x2f\xfd", (".mcap", ".db3")
_VERSION = 8  # of rosbag2's metadata; the next one states QoS in a form that Humble cannot read
_ADVICE = "For other topics, scans or keyframes from odometry, name the node's --params-file"


def is_bag(path: PathLike) -> bool:
    """Whether a path is a bag's folder or one of its storage files."""
    if os.path.isdir(path):
        return any(
            _is_storage(file) or file.name == "metadata.yaml" for file in Path(path).iterdir()
        )
    return _is_storage(Path(path))


def read_bag(path: PathLike, params_file: PathLike | None = None) -> Graph:
    """Return the graph that a node with these parameters would build from a bag."""
    return replay_recording(Bag(path, read_settings(params_file))).graph


def replay_recording(
    source: Bag | CarmenLog, progress: Callable[[float], None] = lambda _: None
) -> Replayed:
    """Put a recording through the node's intake. `progress` is told the share that is done."""

    def messages() -> Iterator[Recorded]:
        for count, message in enumerate(source.messages()):
            progress(count / max(source.count, 1))
            yield message

    if replayed := replay(messages(), source.inputs.values(), source.settings):
        return replayed
    if source.settings.scan_topic and source.settings.match_scans:
        raise GraphError(f"{source.name}: it holds fewer than two scans that can be matched")
    raise GraphError(f"{source.name}: the bag holds no valid edge. {_ADVICE}")


def write_bag(data: Graph | Recording, path: PathLike, storage: str = "mcap") -> None:
    """Write a graph or a recording as a new bag folder, which appears whole or not at all."""
    if storage not in STORAGES:
        raise GraphError(f"storage: expected one of {', '.join(STORAGES)}, got {storage!r}")
    rosbag2, typesys, target = _rosbags("rosbag2"), _rosbags("typesys"), Path(path).absolute()
    if os.path.lexists(target):
        raise GraphError(f"{path}: it exists, and a bag is never overwritten")
    if not target.parent.is_dir():
        raise GraphError(f"{path}: there is no folder {target.parent}")
    types = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    if isinstance(data, Graph):
        topics, messages = (
            {Settings.edges_topic: ODOMETRY},
            as_messages(data, Settings(), stamped=True),
        )
    else:
        topics, messages = data.topics, data.messages()
    with tempfile.TemporaryDirectory(prefix=".", suffix=".tmp", dir=target.parent) as folder:
        draft, plugin = Path(folder, target.name), rosbag2.StoragePlugin[storage.upper()]
        with rosbag2.Writer(draft, version=_VERSION, storage_plugin=plugin) as writer:
            connections = {
                name: writer.add_connection(f"/{name.lstrip('/')}", kind, typestore=types)
                for name, kind in topics.items()
            }
            for message in messages:
                writer.write(connections[message.topic], message.time, message.data)
        draft.rename(target)
    sync_folder(target.parent)


class Bag:
    """The messages of a bag that a node with these settings would receive.

    Attributes:
        inputs: The node's topic for each recorded one.
        topics: Their types, by the node's own names for their topics.
        count: How many messages there are.
    """

    def __init__(self, path: PathLike, settings: Settings) -> None:
        self._path, self.name = Path(path), os.fspath(path)
        self.settings = settings = replace(settings, localize_only=False)
        self._parts = [self._path]
        if self._path.is_dir() and not (self._path / "metadata.yaml").exists():
            _log.warning("%s has no metadata.yaml, so its files are read one by one", path)
            files = filter(_is_storage, self._path.iterdir())
            self._parts = sorted(files, key=lambda file: (len(file.name), file.name))
        recorded, counts = dict[str, str](), Counter[str]()
        for part in self._parts:
            with self._open(part) as reader:
                recorded |= {each.topic: each.msgtype for each in reader.connections}
                counts.update({each.topic: each.msgcount for each in reader.connections})
        self.inputs = input_topics(recorded, settings)
        self.topics = {topic.name: topic.type for topic in self.inputs.values()}
        self.count = sum(counts[topic] for topic in self.inputs)
        if not self.topics:
            held = ", ".join(sorted(recorded)) or "none"
            raise GraphError(f"{path}: no topic brings edges; its topics are {held}. {_ADVICE}")

    def messages(self) -> Iterator[Recorded]:
        """Yield them in the order of their recording."""
        for part in self._parts:
            with self._open(part) as reader:
                wanted = [each for each in reader.connections if each.topic in self.inputs]
                for each, time, data in reader.messages(wanted) if wanted else ():
                    yield Recorded(self.inputs[each.topic].name, each.msgtype, time, bytes(data))

    def seconds_of(self, stamp: int) -> float:
        """The time of the scan with this stamp."""
        return stamp / SECOND

    @contextmanager
    def _open(self, part: Path) -> Iterator[Any]:
        rosbag2 = _rosbags("rosbag2")
        try:
            with _unpacked(part) as path, rosbag2.Reader(path) as reader:
                yield reader
        except Exception as error:  # damage raises the errors of each storage and compression
            raise GraphError(f"{self._path}: cannot read the bag: {error}") from None


def _is_storage(path: Path) -> bool:
    if not path.is_file():  # a pipe must not be read from
        return False
    with path.open("rb") as file:
        start = file.read(16)
    return start.startswith(_MAGICS) or (start.startswith(_ZSTD) and path.stem.endswith(_SUFFIXES))


@contextmanager
def _unpacked(part: Path) -> Iterator[Path]:
    """A storage file that was compressed whole is unpacked beside the other temporary files."""
    if part.is_dir() or part.suffix not in (".zstd", ".zst"):
        yield part
        return
    zstd = getattr(_rosbags("rosbag2.reader"), "zstd", None)
    if zstd is None:
        raise GraphError(f"it is compressed; unpack it with: zstd -d {part.name} -o {part.stem}")
    with tempfile.TemporaryDirectory(prefix="dq_slam-") as folder:
        with zstd.open(part, "rb") as packed, Path(folder, part.stem).open("wb") as file:
            shutil.copyfileobj(packed, file)
        yield Path(folder, part.stem)


def _rosbags(module: str) -> Any:
    try:
        return importlib.import_module(f"rosbags.{module}")
    except ImportError:
        raise ImportError("bags need the rosbags library: pip install rosbags") from None
