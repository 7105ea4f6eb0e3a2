"""Write a graph or a recording as a rosbag2 bag."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path
from typing import Any

from dq_slam.graph import Graph, GraphError
from dq_slam.io._atomic import PathLike, sync_folder
from dq_slam.io._bags._libraries import library
from dq_slam.mapping.messages import ODOMETRY
from dq_slam.mapping.model import Settings
from dq_slam.mapping.offline import Recording, as_messages

STORAGES = ("mcap", "sqlite3")

_VERSION = 8  # of rosbag2's metadata; the next one states QoS in a form that Humble cannot read
_STATIC_DEPTH = 100  # one player sends what several nodes latched


def write_bag(data: Graph | Recording, path: PathLike, storage: str = "mcap") -> None:
    """Write a graph or a recording as a new bag folder, which appears whole or not at all."""
    if storage not in STORAGES:
        raise GraphError(f"storage: expected one of {', '.join(STORAGES)}, got {storage!r}")
    rosbag2, typesys = library("rosbags.rosbag2"), library("rosbags.typesys")
    target = Path(path).absolute()
    if os.path.lexists(target):
        raise GraphError(f"{path}: it exists, and a bag is never overwritten")
    if not target.parent.is_dir():
        raise GraphError(f"{path}: there is no folder {target.parent}")
    types = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    if isinstance(data, Graph):
        topics = {Settings.edges_topic: ODOMETRY}
        messages = as_messages(data, Settings(), stamped=True)
    else:
        topics, messages = data.topics, data.messages()
    with tempfile.TemporaryDirectory(prefix=".", suffix=".tmp", dir=target.parent) as folder:
        draft, plugin = Path(folder, target.name), rosbag2.StoragePlugin[storage.upper()]
        with rosbag2.Writer(draft, version=_VERSION, storage_plugin=plugin) as writer:
            connections = {
                name: writer.add_connection(
                    f"/{name.lstrip('/')}",
                    kind,
                    typestore=types,
                    offered_qos_profiles=_offered(name),
                )
                for name, kind in topics.items()
            }
            for message in messages:
                writer.write(connections[message.topic], message.time, message.data)
        draft.rename(target)
    sync_folder(target.parent)


def _offered(topic: str) -> list[Any]:
    """A player must latch static transforms, or tf2's listeners do not match it."""
    if topic.lstrip("/") != "tf_static":
        return []
    qos = library("rosbags.interfaces")
    unset = qos.QosTime(0, 0)
    latched = qos.Qos(
        history=qos.QosHistory.KEEP_LAST,
        depth=_STATIC_DEPTH,
        reliability=qos.QosReliability.RELIABLE,
        durability=qos.QosDurability.TRANSIENT_LOCAL,
        deadline=unset,
        lifespan=unset,
        liveliness=qos.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unset,
        avoid_ros_namespace_conventions=False,
    )
    return [latched]
