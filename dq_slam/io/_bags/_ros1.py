"""Read a ROS 1 bag as the messages of ROS 2."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from dq_slam.io._bags._libraries import library
from dq_slam.io._bags._part import Channel, Message, Part, unreadable

ROS1 = b"#ROSBAG V"

_log = logging.getLogger("dq_slam")
_RENAMED = {"tf/msg/tfMessage": "tf2_msgs/msg/TFMessage"}


def ros1_part(path: Path) -> Part:
    """Open a bag, which must have its index."""
    open_reader, counts = library("rosbags.rosbag1").Reader, Counter[Channel]()
    try:
        with open_reader(path) as reader:
            for each in reader.connections:
                counts[_channel(each)] += each.msgcount
    except PermissionError:
        raise
    except Exception as error:  # a cut index raises several kinds
        cause = str(error).rstrip(".")
        if "not supported" in cause:
            return unreadable(cause)
        return unreadable(f"its index is missing or damaged, so run `rosbag reindex {path.name}`")
    warned = False

    def read(wanted: Collection[Channel]) -> Iterator[Message]:
        nonlocal warned
        unfit = Counter[str]()
        with open_reader(path) as reader:
            chosen = [each for each in reader.connections if _channel(each) in wanted]
            types, channels = _types(chosen), {each.id: _channel(each) for each in chosen}
            for each, time, data in reader.messages(chosen) if chosen else ():
                topic, kind = channel = channels[each.id]
                try:
                    converted = _converted(types, data, kind)
                except Exception:  # rosbags' releases differ in what they raise
                    unfit[topic] += 1
                else:
                    yield channel, time, converted
        if unfit and not warned:
            warned, text = True, "%s: left out %d messages on %s that do not fit their type"
            _log.warning(text, path, unfit.total(), ", ".join(sorted(unfit)))

    return Part(counts, read)


def _channel(connection: Any) -> Channel:
    return f"/{connection.topic.lstrip('/')}", _RENAMED.get(connection.msgtype, connection.msgtype)


def _types(connections: list[Any]) -> Any:
    """The standard types of ROS 2, whose header has no `seq`, and the bag's own for the rest."""
    typesys = library("rosbags.typesys")
    types = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    for each in connections:
        if _channel(each)[1] not in types.types:
            defined = typesys.get_types_from_msg(each.msgdef.data, each.msgtype)
            types.register({name: defined[name] for name in defined.keys() - types.types.keys()})
    return types


def _converted(types: Any, data: bytes, kind: str) -> bytes:
    """As CDR, and without the slash that may lead a frame's name in ROS 1."""
    cdr = types.ros1_to_cdr(data, kind)
    message, changed = types.deserialize_cdr(cdr, kind), False
    for stamped in getattr(message, "transforms", [message]):
        for owner, field in (
            (getattr(stamped, "header", None), "frame_id"),
            (stamped, "child_frame_id"),
        ):
            if (frame := getattr(owner, field, "")).startswith("/"):
                setattr(owner, field, frame.lstrip("/"))
                changed = True
    return bytes(types.serialize_cdr(message, kind, little_endian=True) if changed else cdr)
