"""Build from recorded messages the graph that a live node would have built."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dq_slam.graph import PLANAR_AXES, Graph, details, finish_graph, with_details
from dq_slam.mapping.intake import Intake
from dq_slam.mapping.messages import Role, Topic, robot_topics, shared_topics
from dq_slam.mapping.model import (
    SECOND,
    EdgeBatch,
    Event,
    KeyframeScan,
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


class Replayed(NamedTuple):
    """What recorded messages make."""

    graph: Graph
    scans: dict[str, KeyframeScan]
    # Each matched scan's stamp, its keyframe's key, and its (3,) pose in that keyframe.
    path: list[tuple[int, str, np.ndarray]]


def input_topics(recorded: Mapping[str, str], settings: Settings) -> dict[str, Topic]:
    """The node's topic for each recorded one that it would receive, or none if none brings edges.

    The node's namespace is taken to be the shortest one in which a topic brings edges. If that
    has its own `tf`, then /tf and /tf_static are taken to be remapped into it.
    """
    shared = shared_topics(settings)
    sources = [topic for topic in shared if topic.role is Role.EDGES]
    if settings.scan_topic and settings.match_scans:
        own = (
            topic for robot in settings.robots or [""] for topic in robot_topics(robot, settings)
        )
        sources = [topic for topic in own if topic.parameter == "scan_topic"]
    elif settings.keyframes_from_odom:
        sources += [robot_topics(robot, settings)[0] for robot in settings.robots or [""]]
    spaces = {
        name.removesuffix(topic.name) if name != topic.name else "/"
        for name, kind in recorded.items()
        for topic in sources
        if kind == topic.type and (name == topic.name or name.endswith(f"/{topic.name}"))
    }
    if not spaces and settings.makes_keyframes:
        spaces = {name.removesuffix("tf") for name in recorded if name.endswith("/tf")}
    if not spaces:
        return {}
    space, *others = sorted(spaces, key=lambda name: (len(name), name))
    if others:
        _log.warning("reading the edges in %s, and not those in %s", space, ", ".join(others))
    found = {}
    for name, kind in recorded.items():
        short = name.removeprefix(space)
        trees = [topic for topic in shared if topic.name.startswith("/tf") and topic.type == kind]
        if found_tf := [topic for topic in trees if topic.name.lstrip("/") == short.lstrip("/")]:
            if name.startswith(space) or f"{space}tf" not in recorded:
                found[name] = found_tf[0]
            continue
        robots = ["", *(robot_of(short[: end + 1]) for end, c in enumerate(short) if c == "/")]
        robots += settings.robots[:1]
        for topic in shared + [each for robot in robots for each in robot_topics(robot, settings)]:
            if topic.name in (name, short) and topic.type == kind:
                found[name] = topic
    return found


def replay(
    messages: Iterable[Recorded], topics: Iterable[Topic], settings: Settings
) -> Replayed | None:
    """Return the graph of messages under the node's own topic names, or None if it is empty."""
    intake, laser = Intake(settings), None
    if settings.scan_topic:
        from dq_slam.mapping.scans import LaserFrontEnd

        laser = LaserFrontEnd(intake, live=False)
    made = _events(messages, topics, intake, laser.take if laser else intake.take)
    events = [each for each in made if not isinstance(each, Sample)]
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
    graph = with_details(
        graph,
        first=graph.keys.index(first),
        stamps=stamps,
        datum=solver.datum and tuple(solver.datum),
    )
    for warning in intake.warnings:
        _log.warning("%s", warning)
    return Replayed(graph, solver.scans, laser.scan_poses() if laser else [])


def _events(
    messages: Iterable[Recorded],
    topics: Iterable[Topic],
    intake: Intake,
    take: Callable[[bool], list[Event]],
) -> Iterator[Event]:
    readers = {topic.name: topic.read for topic in topics}
    due, last = 0.0, None
    for topic, _, time, data in messages:
        intake.clock += max(time - (last or time), 0) / SECOND
        if intake.clock >= due or intake.is_full():
            yield from take(False)
            due = intake.clock + _PERIOD
        intake.receive(readers[topic], data, last := time)
    yield from take(True)
    intake.clock = np.inf  # what still waits is dropped, by name
    yield from take(True)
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
