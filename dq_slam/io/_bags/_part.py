"""One storage file of a bag, and how a whole one of rosbag2 is read."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from dq_slam.io._bags._libraries import library

Channel = tuple[str, str]  # a topic and its type
Message = tuple[Channel, int, bytes]  # with the time of its recording


class Part(NamedTuple):
    """What can be read of a file."""

    counts: Counter[Channel]
    read: Callable[[Collection[Channel]], Iterator[Message]]  # in the order of time
    fault: str = ""  # what is wrong with the file, if anything
    lost: str = ""  # what that costs


def unreadable(fault: str) -> Part:
    """A file of which nothing can be read."""
    return Part(Counter(), lambda _: iter(()), fault)


def whole_part(path: Path) -> Part:
    """Open a finished .mcap or .db3 file. Damage raises the errors of each storage."""
    open_reader, counts = library("rosbags.rosbag2").Reader, Counter[Channel]()
    with open_reader(path) as reader:
        formats = {each.ext.serialization_format for each in reader.connections}
        for each in reader.connections:
            if each.ext.serialization_format == "cdr":
                counts[each.topic, each.msgtype] += each.msgcount
    if formats and not counts:
        return unreadable(f"its messages are {', '.join(sorted(formats))}, and not CDR")

    def read(wanted: Collection[Channel]) -> Iterator[Message]:
        with open_reader(path) as reader:
            chosen = [each for each in reader.connections if (each.topic, each.msgtype) in wanted]
            for each, time, data in reader.messages(chosen) if chosen else ():
                yield (each.topic, each.msgtype), time, bytes(data)

    return Part(counts, read)
