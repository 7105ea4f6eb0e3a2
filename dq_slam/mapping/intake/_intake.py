"""Receive messages, and decide which events they make."""

from __future__ import annotations

import math
import re
from collections import deque
from collections.abc import Iterable

from dq_slam.graph import GraphError
from dq_slam.mapping.intake._admission import EDGES_AT_ONCE, admit
from dq_slam.mapping.intake._by_stamp import EdgesByStamp
from dq_slam.mapping.intake._drops import DropCounter
from dq_slam.mapping.intake._state import IntakeState
from dq_slam.mapping.messages import (
    Command,
    Fix,
    InitialPose,
    LaserScan,
    Odometry,
    Read,
    Reading,
    Received,
    Sighting,
    Transform,
    Vertical,
    WholeGraph,
)
from dq_slam.mapping.model import (
    Datum,
    Edge,
    EdgeBatch,
    EdgeKind,
    Event,
    Revision,
    Sample,
    Settings,
    is_pose,
    robot_of,
)
from dq_slam.mapping.robots import Robot, TfTree
from dq_slam.mapping.sensors import Sensors, geodesy

_BY_THE_USER = EdgeKind.INITIAL_POSE, EdgeKind.RELOCALISATION


class Intake:
    """`receive` takes messages, and `take` returns their events. Use it from one thread.

    `tf` is the tree of an earlier intake, since /tf_static comes only once.

    Attributes:
        clock: Seconds, of any steady clock, that bound all waiting. The caller keeps it going.
        waiting: How many closures and readings waited for the odometry or TF, at the last `take`.
        resumed: Whether a journal brought edges.
        for_laser: The scans and initial poses that the laser front end has to take, with `clock`.
    """

    def __init__(self, settings: Settings, tf: TfTree | None = None) -> None:
        self.settings, self.clock, self.waiting, self.resumed = settings, 0.0, 0, False
        self.tf = tf or TfTree(settings.map_frame)
        self.state, self.drops = IntakeState(settings, self.tf), DropCounter()
        self._sensors = Sensors(self.tf, self.drop)
        self._by_stamp = EdgesByStamp(self.state, self.drop)
        self._landmarks = re.compile(
            ("" if settings.localize_only else settings.landmark_frames) or "(?!)"
        )
        self._unchecked: list[Edge] = []
        self.for_laser: deque[tuple[float, LaserScan | InitialPose]] = deque()
        if settings.localize_only and not (
            settings.scan_topic and settings.match_scans and settings.state_dir
        ):
            raise GraphError(
                "parameter localize_only: it needs scan_topic, match_scans and state_dir"
            )
        if settings.gnss_topic:
            geodesy()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What seems to be wrong with the sensors."""
        return tuple(self._sensors.warnings(self.settings))

    def receive(self, read: Read, data: bytes, now: int) -> int:
        """Take one serialised message. Return the latest stamp of its edges or odometry, or 0."""
        try:
            items = read(data)
        except GraphError as error:
            self.drop("a message", str(error))
            return 0
        return max((self._dispatch(item, now) or 0 for item in items), default=0)

    def add_edge(self, edge: Edge) -> None:
        """Take an edge that the laser front end has made."""
        self._unchecked.append(edge)

    def is_full(self) -> bool:
        """Whether enough edges have come that it is time to `take` them."""
        return len(self._unchecked) >= EDGES_AT_ONCE

    def take(self, final: bool = False) -> list[Event]:
        """Return the events since the last call. If `final`, no reading waits for a keyframe."""
        self._process(final)
        events, self.state.events = self.state.events, []
        self.waiting = len(self._by_stamp) + len(self._sensors)
        return events

    def new_run(self) -> int:
        """Begin a new run of every robot. Return its number."""
        self._process(final=True)
        robots = self.state.robots.items()
        return self.state.begin_run({name: (each.latest_stamp or 0) + 1 for name, each in robots})

    def restore(self, events: Iterable[Event]) -> None:
        """Resume from what `take` once returned. An edge that was not stored is made again."""
        state, edges = self.state, list[Edge]()
        for event in events:
            if isinstance(event, Sample):
                edges += state.robot(event.robot).restore(event, self.settings)
                continue
            if isinstance(event, EdgeBatch):
                state.restore(event)
            else:
                state.apply(event)
            for robot in state.robots.values():
                edges += robot.pairing.pair(self.settings)
        self._unchecked += state.index.unseen(edges)
        self.resumed, given = bool(len(state.index)), self.settings.datum
        if state.datum and any(abs(a - b) > 1e-9 for a, b in zip(state.datum, given, strict=False)):
            raise GraphError(
                f"parameter datum: the journal's map has the datum {list(state.datum)}, not "
                f"{list(given)}. Leave the parameter out, or start a new map"
            )

    def _process(self, final: bool) -> None:
        """Decide all that can be decided now. Each step needs the keyframes of those before it."""
        state = self.state
        for robot in state.robots.values():
            self._follow_odometry(robot)
            state.mounts += robot.new_mount(0) if robot.mount is None else []
        self._unchecked += self._by_stamp.release(self.settings)
        self._admit_edges()
        self._pair_keyframes()
        self._attach_readings(final)
        self._admit_edges()
        self._remove_needless_bridges()
        state.events, state.mounts = state.events + state.mounts, []

    def _follow_odometry(self, robot: Robot) -> None:
        edges, samples = robot.advance(self.settings)
        self._unchecked += edges
        self.state.events += samples

    def _admit_edges(self) -> None:
        edges, self._unchecked = self._unchecked, []
        admit(edges, self.state, self.settings, self.drop)

    def _pair_keyframes(self) -> None:
        for robot in self.state.robots.values():
            self._unchecked += self.state.index.unseen(robot.pairing.pair(self.settings))

    def _attach_readings(self, final: bool) -> None:
        state = self.state
        for edge in self._sensors.edges(state.robot, state.datum, self.settings, self.clock, final):
            edge = self._replace_initial_pose(edge) if edge.kind in _BY_THE_USER else edge
            self._unchecked.append(edge)

    def _replace_initial_pose(self, edge: Edge) -> Edge:
        """A user who gives an initialpose again means to correct the last one."""
        self._admit_edges()
        history, index = self.state.robot(robot_of(edge.target)).history, self.state.index
        keys = {edge.target, *(each.key for each in history.keyframes_before(history.present))}
        if ids := index.priors(keys, edge.kind):
            self.state.record(Revision(ids, removed=True, by_user=True))
        return edge._replace(revision=len(index) + 1)

    def _remove_needless_bridges(self) -> None:
        for robot in self.state.robots.values():
            for ends in robot.pairing.needless_bridges():
                if ids := self.state.index.between(*ends, EdgeKind.BRIDGE):
                    self.state.record(Revision(ids, removed=True, by_user=False))

    def _dispatch(self, item: Received, now: int) -> int | None:
        """Pass an item to its handler. Those of edges and odometry return a stamp."""
        if isinstance(item, Edge):
            return self._on_edge(item, now)
        if isinstance(item, WholeGraph):
            return self._on_rtabmap_graph(item, now)
        if isinstance(item, Command):
            self._on_command(item)
            return None
        item = item if item.stamp > 0 else item._replace(stamp=now)
        if isinstance(item, Odometry):
            robot = self.state.robot(item.robot)
            robot.receive_odometry(item)
            self._follow_odometry(robot)
            return item.stamp
        if isinstance(item, Transform):
            self._on_transform(item)
        elif isinstance(item, LaserScan) or (
            isinstance(item, InitialPose) and self.settings.scan_topic
        ):
            self.for_laser.append((self.clock, item))
        else:
            self.add_reading(item)
        return None

    def _on_edge(self, edge: Edge, now: int) -> int:
        timed = edge if min(edge.times) > 0 else edge._replace(times=(now, now))
        self._unchecked += self._by_stamp.receive(timed, self.settings)
        return max(edge.times)

    def _on_rtabmap_graph(self, graph: WholeGraph, now: int) -> int:
        self._admit_edges()
        state, stamp = self.state, max((link.times[0] for link in graph.links), default=None)
        if state.rtabmap.has_restarted(graph):
            if self.settings.detect_restarts:
                state.begin_run({"": now if stamp is None else stamp})
            else:
                state.reused = state.reused or "RTAB-Map's graph"
        new, gone = state.rtabmap.changes(graph, len(state.index))
        state.counts["repeated"] += len(graph.links) - len(new)
        if gone:
            state.record(Revision(gone, removed=True, by_user=False))
        for edge in new:
            self._on_edge(edge, now)
        return stamp or 0

    def _on_command(self, command: Command) -> None:
        self._process(final=False)
        first, second = (self._by_stamp.key(name, self.settings) for name in command[:2])
        if ids := self.state.index.between(first, second):
            self.state.record(Revision(ids, command.remove, by_user=True))
        else:
            topic = "remove_edges" if command.remove else "trust_edges"
            ends = f"{command.first[:40]!r} and {command.second[:40]!r}"
            self.drop("a request", f"{topic} names no edge: none joins {ends}")

    def _on_transform(self, transform: Transform) -> None:
        parent, child, stamp, pose, static = transform
        if not is_pose(pose):
            cause = f"the transform of {child[:60]} has a NaN or a zero quaternion"
            self.drop("a transform", cause)
        elif static or parent == self.settings.map_frame:
            self.tf.add(*transform, self.clock)
        elif self._landmarks.fullmatch(child):
            self.add_reading(Sighting(self._owner(parent), stamp, parent, child, pose))
        else:
            self.tf.add(*transform, self.clock)
            for robot in self.state.robots.values():
                robot.receive_transform(parent, child, stamp, pose)
                self._follow_odometry(robot)

    def add_reading(self, reading: Reading) -> None:
        """Take a reading, which becomes an edge once TF and the odometry have reached it."""
        if isinstance(reading, Fix):
            datum = self.state.datum
            if datum is None:
                self.state.record(Datum(*(self.settings.datum or reading.place)))
            elif math.isnan(datum.altitude) and not math.isnan(reading.place[2]):
                self.state.record(datum._replace(altitude=reading.place[2]))
        if not (isinstance(reading, Vertical) and self.settings.planar):
            self._sensors.receive(reading, self.clock)

    def _owner(self, camera: str) -> str:
        """The robot that TF joins a frame to, or else that its name says, or else the first."""
        robots = self.state.robots
        joined = [name for name, robot in robots.items() if self.tf.path(robot.body, camera)]
        return next(name for name in (*joined, robot_of(camera), *robots) if name in robots)

    def drop(self, what: str, cause: str) -> None:
        """Count and log something that cannot be used."""
        self.drops.drop(what, cause, self.clock)
