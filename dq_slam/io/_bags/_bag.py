"""The messages of a bag, and the graph that the node would make of them."""

from __future__ import annotations

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from dq_slam.graph import Graph, GraphError
from dq_slam.io._atomic import PathLike
from dq_slam.io._bags._finding import storage_files
from dq_slam.io._bags._libraries import decompressor, library
from dq_slam.io._bags._opening import ZSTD, Scratch, open_part
from dq_slam.io._bags._part import Channel, Part
from dq_slam.io._formats._carmen import CarmenLog
from dq_slam.mapping.model import SECOND, Settings, read_settings
from dq_slam.mapping.offline import Recorded, Replayed, input_topics, replay

_log = logging.getLogger("dq_slam")
_ADVICE = "For other topics, scans or keyframes from odometry, name the node's --params-file"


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


class Bag:
    """The messages of a bag that a node with these settings would receive.

    It reads all that is whole, and warns of the rest once, when it is made.

    Attributes:
        inputs: The node's topic for each recorded one.
        topics: Their types, by the node's own names for their topics.
        count: How many messages there are.
    """

    def __init__(self, path: PathLike, settings: Settings) -> None:
        library("rosbags.rosbag2")
        self.name, self._scratch = os.fspath(path), Scratch()
        self.settings = settings = replace(settings, localize_only=False)
        files, notes = storage_files(Path(path))
        self._parts = dict(map(self._open, files))
        counts = Counter[Channel]()
        for part in self._parts.values():
            counts.update(part.counts)
        faulty = {file: part for file, part in self._parts.items() if part.fault}
        if not counts.total() and (faulty or not files):
            causes = [
                part.fault if file == Path(path) else f"{file.name}: {part.fault}"
                for file, part in faulty.items()
            ]
            cause = "; ".join(causes or notes)
            raise GraphError(f"{path}: cannot read the bag, since no message is readable: {cause}")
        for note in *notes, *(_loss(file, part) for file, part in faulty.items()):
            _log.warning("%s", note)
        recorded = dict(counts.keys())
        self.inputs = input_topics(recorded, settings)
        self.topics = {topic.name: topic.type for topic in self.inputs.values()}
        self._wanted = {(topic, recorded[topic]) for topic in self.inputs}
        self.count = sum(counts[channel] for channel in self._wanted)
        if not self.topics:
            held = ", ".join(sorted(recorded)) or "none"
            raise GraphError(f"{path}: no topic brings edges; its topics are {held}. {_ADVICE}")

    def messages(self) -> Iterator[Recorded]:
        """Yield them in the order of their recording."""
        for file, part in self._parts.items():
            with _naming(file):
                for (topic, kind), time, data in part.read(self._wanted):
                    if data.startswith(ZSTD):  # CDR starts with a zero, so no metadata is needed
                        data = decompressor("zstd").decompress(data)
                    yield Recorded(self.inputs[topic].name, kind, time, data)

    def seconds_of(self, stamp: int) -> float:
        """The time of the scan with this stamp."""
        return stamp / SECOND

    def _open(self, forms: list[Path]) -> tuple[Path, Part]:
        """The first form of a file that is whole, or else the one with the most messages."""
        parts = {}
        for file in forms:
            with _naming(file):
                parts[file] = open_part(file, self._scratch)
            if not parts[file].fault:
                return file, parts[file]
        return max(parts.items(), key=lambda each: each[1].counts.total())


def _loss(file: Path, part: Part) -> str:
    if count := part.counts.total():
        return f"{file}: {part.fault}; read {count} messages, and lost {part.lost}"
    return f"{file}: {part.fault}; read no message, and lost any that were recorded in it"


@contextmanager
def _naming(file: Path) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise
    except Exception as error:  # damage raises the errors of each storage and compression
        raise GraphError(f"{file}: cannot read the bag: {error}") from None
