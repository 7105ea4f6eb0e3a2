"""Build from recorded messages the graph that a live node would have built."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dq_slam.graph import PLANAR_AXES, Graph, details, finish_graph, with_details
from dq_slam.mapping.intake import Intake
from dq_slam.mapping.messages import Role, Topic, robot_topics, shared_topics
from dq_slam.mapping.model import (
    SECOND,
    EdgeBatch,
    Event,
    Mount,
    Sample,
    Settings,
    robot_of,
    to_pose,
)
from dq_slam.mapping.offline._playback import Recorded
from dq_slam.mapping.output import MapSolver, distinct_seconds

_log = logging.getLogger("dq_slam")
_PERIOD = 0.5  # recorded seconds between looks at what waits


def input_topics(recorded: Mapping[str, str], settings: Settings) -> dict[str, Topic]:
    """The node's topic for each recorded one that it would receive, or none if none brings edges.

    The node's namespace is taken to be the shortest one in which a topic brings edges.
    """
    shared = shared_topics(settings)
    sources = [topic for topic in shared if topic.role is Role.EDGES]
    if settings.keyframes_from_odom:
        sources += [robot_topics(robot, settings)[0] for robot in settings.robots or [""]]
    spaces = {
        name.removesuffix(topic.name) if name != topic.name else "/"
        for name, kind in recorded.items()
        for topic in sources
        if kind == topic.type and (name == topic.name or name.endswith(f"/{topic.name}"))
    }
    if not spaces and not (settings.keyframes_from_odom and "/tf" in recorded):
        return {}
    space, *others = sorted(spaces, key=lambda name: (len(name), name)) or ["/"]
    if others:
        _log.warning("reading the edges in %s, and not those in %s", space, ", ".join(others))
    found = {}
    for name, kind in recorded.items():
        own = name.removeprefix(space)
        robots = ["", *(robot_of(own[: end + 1]) for end, c in enumerate(own) if c == "/")]
        robots += settings.robots[:1]
        for topic in shared + [each for robot in robots for each in robot_topics(robot, settings)]:
            if topic.name in (name, own) and topic.type == kind:
                found[name] = topic
    return found


def replay(
    messages: Iterable[Recorded], topics: Iterable[Topic], settings: Settings
) -> Graph | None:
    """Return the graph of messages under the node's own topic names, or None if it is empty."""
    events = [each for each in _events(messages, topics, settings) if not isinstance(each, Sample)]
    if not any(isinstance(event, EdgeBatch) for event in events):
        return None
    solver = MapSolver(replace(settings, planar=settings.planar or _is_flat(events, settings)))
    for event in events:
        solver.apply(event)
    graph, stamps, order = solver.graph()
    seconds = dict(zip(graph.keys, distinct_seconds(stamps, order), strict=True))
    first = graph.keys[details(graph).first]
    graph = finish_graph(with_details(graph, repaired=np.empty(0, np.intp)))
    stamps = np.array([seconds[key] for key in graph.keys])
    return with_details(graph, first=graph.keys.index(first), stamps=stamps)


def _events(
    messages: Iterable[Recorded], topics: Iterable[Topic], settings: Settings
) -> Iterator[Event]:
    intake, readers = Intake(settings), {topic.name: topic.read for topic in topics}
    due, last = 0.0, None
    for topic, _, time, data in messages:
        intake.clock += max(time - (last or time), 0) / SECOND
        if intake.clock >= due or intake.is_full():
            yield from intake.take()
            due = intake.clock + _PERIOD
        intake.receive(readers[topic], data, last := time)
    yield from intake.take(final=True)
    intake.clock = np.inf  # what still waits is dropped, by name
    yield from intake.take(final=True)
    if intake.waiting:
        _log.warning("left out %d closures that the odometry never reached", intake.waiting)


def _is_flat(events: Sequence[Event], settings: Settings) -> bool:
    """Whether a 3D solve would stay in the plane."""
    batches = [event for event in events if isinstance(event, EdgeBatch)]
    mounts = [event.pose for event in events if isinstance(event, Mount)]
    poses = np.vstack(
        [*(batch.poses for batch in batches), *mounts, to_pose(settings.initial_pose)]
    )
    information = np.concatenate([batch.information for batch in batches])
    across = np.delete(information[:, PLANAR_AXES], PLANAR_AXES, axis=2)
    raised = poses[:, 2:5].any() or any(batch.lever_arms[:, 2].any() for batch in batches)
    return not raised and np.abs(across).max() <= 1e-12 * np.abs(information).max()
