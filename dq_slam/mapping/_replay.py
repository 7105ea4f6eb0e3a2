"""Build from recorded messages the graph that a live node would have built."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from dq_slam.graph import PLANAR_AXES, Graph
from dq_slam.mapping._batches import EdgeBatch
from dq_slam.mapping._front_ends import edge_sources
from dq_slam.mapping._intake import Intake
from dq_slam.mapping._keyframer import Sample
from dq_slam.mapping._messages import ODOMETRY, read_robot_odometry
from dq_slam.mapping._playback import Recorded
from dq_slam.mapping._settings import Settings, to_pose
from dq_slam.mapping._timeline import Timeline, distinct_seconds

_log = logging.getLogger("dq_slam")
_MESSAGES_AT_ONCE = 256


def input_topics(recorded: Mapping[str, str], settings: Settings) -> dict[str, str]:
    """Map the recorded topics that a node would hear to its own names for them.

    The node's namespace is taken to be the shortest one in which a topic brings edges.
    """
    sources = {source.topic: source.type for source in edge_sources(settings) if source.topic}
    if settings.keyframes_from_odom:
        sources |= {settings.odom_topic_of(robot): ODOMETRY for robot in settings.robots or [""]}
    spaces = {
        topic.removesuffix(name) if topic != name else "/"
        for topic, kind in recorded.items()
        for name in sources
        if kind == sources[name] and (topic == name or topic.endswith(f"/{name}"))
    }
    if not spaces:
        return {}
    space, *others = sorted(spaces, key=lambda name: (len(name), name))
    if others:
        _log.warning("reading the edges in %s, and not those in %s", space, ", ".join(others))
    odometry, found = "/" + settings.odom_topic.lstrip("/"), {}
    for topic, kind in recorded.items():
        name = (
            topic if topic in sources or topic == settings.odom_topic else topic.removeprefix(space)
        )
        if sources.get(name) == kind or (kind == ODOMETRY and f"/{name}".endswith(odometry)):
            found[topic] = name
    return found


def replay(messages: Iterable[Recorded], settings: Settings) -> Graph | None:
    """Return the graph of messages under the node's own topic names, or None if it is empty."""
    batches, timeline = list(_accept(messages, settings)), Timeline(settings)
    if not batches:
        return None
    for batch in batches:
        timeline.add(batch)
    sources = [key for batch in batches for key in batch.sources]
    targets = [key for batch in batches for key in batch.targets]
    poses = np.concatenate([batch.poses for batch in batches])
    information = np.concatenate([batch.information for batch in batches])
    first = timeline.first_key(timeline.order()) or timeline.keys[0]
    home = to_pose(settings.initial_pose)
    graph = Graph.from_edges(
        sources,
        targets,
        poses,
        information=information,
        planar=settings.planar or _is_flat(np.vstack([poses, home]), information),
        map_frame=settings.map_frame,
        vertices={first: home},
    )
    stamps = distinct_seconds(timeline.stamps(), timeline.order())
    return replace(
        graph,
        _first=graph.keys.index(first),
        _stamps=stamps[[timeline.index[key] for key in graph.keys]],
    )


def _accept(messages: Iterable[Recorded], settings: Settings) -> Iterator[EdgeBatch]:
    intake = Intake(settings)
    readers = {source.topic: source.read for source in edge_sources(settings)}
    robots = {settings.odom_topic_of(robot): robot for robot in settings.robots or [""]}
    for count, (topic, _, time, data) in enumerate(messages, 1):
        if topic in readers:
            intake.hear(readers[topic], data, time)
        elif topic in robots and (odometry := read_robot_odometry(data, time)):
            intake.hear_odometry(Sample(robots[topic], odometry.stamp, odometry.pose))
        if count % _MESSAGES_AT_ONCE == 0 or intake.is_full():
            yield from intake.take()[0]
    yield from intake.take()[0]
    if intake.waiting:
        _log.warning("left out %d closures that the odometry never reached", len(intake.waiting))


def _is_flat(poses: np.ndarray, information: np.ndarray) -> bool:
    """Whether a 3D solve would stay in the plane."""
    across = np.delete(information[:, PLANAR_AXES], PLANAR_AXES, axis=2)
    return not poses[:, 2:5].any() and np.abs(across).max() <= 1e-12 * np.abs(information).max()
