"""Hear messages, and decide what they change: good edges, once each, and the other events."""

from __future__ import annotations

import contextlib
import logging
import math
import re
from collections import deque
from collections.abc import Iterable

from dq_slam.graph import GraphError
from dq_slam.mapping._batches import EdgeBatch, accept, digests, faults
from dq_slam.mapping._book import Book
from dq_slam.mapping._events import Datum, Event, Revision, Sample
from dq_slam.mapping._faults import Faults
from dq_slam.mapping._frames import Frames
from dq_slam.mapping._geodesy import geodesy
from dq_slam.mapping._messages import Command, Edge, EdgeKind, Odometry, Transform
from dq_slam.mapping._names import named_stamp, robot_of
from dq_slam.mapping._numbering import Reuse
from dq_slam.mapping._readings import Fix, Sighting, Vertical
from dq_slam.mapping._robot import Robot
from dq_slam.mapping._rtabmap import WholeGraph
from dq_slam.mapping._sensors import Sensors
from dq_slam.mapping._settings import Settings
from dq_slam.mapping._topics import Heard, Read
from dq_slam.mapping._track import is_pose

_log = logging.getLogger("dq_slam")
_EDGES_AT_ONCE = 2048  # keeps each NumPy call, and so each hold of the GIL, short
_BY_THE_USER = EdgeKind.INITIAL_POSE, EdgeKind.RELOCALISATION
MAX_WAITING = 10_000


class Intake:
    """Use it from one thread. `frames` are those of an earlier one, since /tf_static comes once.

    Attributes:
        clock: Seconds, of any steady clock, that bound all waiting. The caller keeps it going.
        waiting: How many closures and readings waited for the odometry or TF, at the last `take`.
        resumed: Whether a journal brought edges.
    """

    def __init__(self, settings: Settings, frames: Frames | None = None) -> None:
        self.settings, self.clock, self.waiting, self.resumed = settings, 0.0, 0, False
        self.frames = frames or Frames(settings.map_frame)
        self.book, self.faults = Book(settings, self.frames), Faults()
        self._sensors = Sensors(self.frames, self._drop)
        self._landmarks = re.compile(settings.landmark_frames or "(?!)")
        self._closures: deque[Edge] = deque()  # that name a stamp ahead of the odometry
        self._heard: list[Edge] = []
        self._events: list[Event] = []
        if settings.gnss_topic:
            geodesy()

    def hear(self, read: Read, data: bytes, now: int) -> int:
        """Take one serialised message. Return the latest stamp of its edges or odometry, or 0."""
        try:
            items = read(data)
        except GraphError as error:
            self._drop("a message", str(error))
            return 0
        return max((self._hear(item, now) for item in items), default=0)

    def new_run(self, starts: dict[str, int] | None = None) -> int:
        """Begin a new run of some robots, each at a stamp, or of all now. Return its number."""
        if starts is None:
            self._settle(final=True)
            starts = {name: (robot.heard or 0) + 1 for name, robot in self.book.robots.items()}
        run = self.book.next_run(starts)
        self._emit(run)
        _log.info("a new run begins; the keys so far now start with run%d:", run.number)
        return run.number

    def is_full(self) -> bool:
        """Whether enough edges have been heard that it is time to `take` them."""
        return len(self._heard) >= _EDGES_AT_ONCE

    def take(self, final: bool = False) -> list[Event]:
        """Return the events since the last call. If `final`, no reading waits for a keyframe."""
        self._settle(final)
        events, self._events = self._events, []
        self.waiting = len(self._closures) + len(self._sensors)
        return events

    def restore(self, events: Iterable[Event]) -> None:
        """Resume from what `take` once returned. An edge that was not stored is made again."""
        book, edges = self.book, list[Edge]()
        for event in events:
            if isinstance(event, Sample):
                edges += book.robot(event.robot).restore(event, self.settings)
                continue
            if isinstance(event, EdgeBatch):
                book.restore(event)
            else:
                book.apply(event)
            for robot in book.robots.values():
                edges += robot.pairing.pair(self.settings)
        self._heard += self._unseen(edges)
        self.resumed, given = bool(len(book.ledger)), self.settings.datum
        if book.datum and given and math.dist(book.datum, given) > 1e-9:
            raise GraphError(
                f"parameter datum: the journal's map has the datum {list(book.datum)}, not "
                f"{list(given)}. Leave the parameter out, or start a new map"
            )

    def _hear(self, item: Heard, now: int) -> int:
        if isinstance(item, Edge):
            self._hear_edge(item, now)
            return max(item.times)
        if isinstance(item, WholeGraph):
            self._hear_graph(item, now)
            return max((max(link.times) for link in item.links[:1]), default=0)
        if isinstance(item, Command):
            self._hear_command(item)
            return 0
        item = item if item.stamp > 0 else item._replace(stamp=now)
        if isinstance(item, Odometry):
            robot = self.book.robot(item.robot)
            robot.hear_topic(item)
            self._advance(robot)
            return item.stamp
        if isinstance(item, Transform):
            self._hear_transform(item)
        elif not (isinstance(item, Vertical) and self.settings.planar):
            if isinstance(item, Fix) and self.book.datum is None:
                altitude = 0.0 if math.isnan(item.place[2]) else item.place[2]
                self._emit(Datum(*(self.settings.datum or (*item.place[:2], altitude))))
            self._sensors.hear(item, self.clock)
        return 0

    def _hear_edge(self, edge: Edge, now: int) -> None:
        if min(edge.times) <= 0:
            edge = edge._replace(times=(now, now))
        robots = {named[0] for named in map(named_stamp, edge[:2]) if named}
        if not robots or not self.settings.keyframes_from_odom:
            self._heard.append(edge)
        elif not robots <= {*(self.settings.robots or ("",))}:
            cause = "it names a stamp of a robot that is not in the parameter robots"
            self._drop(_describe(edge), cause)
        elif fault := faults([edge], self.settings.map_frame).get(0):
            self._drop(_describe(edge), fault)
        elif not self._release(edge):
            self._closures.append(edge)
            if len(self._closures) > MAX_WAITING:
                cause = "the odometry never reached its stamp"
                self._drop(_describe(self._closures.popleft()), cause)

    def _hear_graph(self, graph: WholeGraph, now: int) -> None:
        self._commit()
        if self.book.mirror.has_restarted(graph):
            if self.settings.detect_restarts:
                self.new_run({"": max((link.times[0] for link in graph.links), default=now)})
            else:
                self.book.reused = self.book.reused or "RTAB-Map's graph"
        new, gone = self.book.mirror.changes(graph, len(self.book.ledger))
        self.book.counts["repeated"] += len(graph.links) - len(new)
        if gone:
            self._emit(Revision(gone, removed=True, by_user=False))
        for edge in new:
            self._hear_edge(edge, now)

    def _hear_command(self, command: Command) -> None:
        self._settle(final=False)
        keys = [command.first, command.second]
        for side, named in enumerate(map(named_stamp, keys)):
            robot = named and self.book.robots.get(named[0])
            if named and robot and robot.keyframer:
                with contextlib.suppress(GraphError):  # it then names no edge
                    keys[side] = robot.keyframer.pose_at(named[1], self.settings)[0]
        if ids := self.book.ledger.between(keys[0], keys[1]):
            self._emit(Revision(ids, command.remove, by_user=True))
        else:
            topic = "remove_edges" if command.remove else "trust_edges"
            ends = f"{command.first[:40]!r} and {command.second[:40]!r}"
            self._drop("a request", f"{topic} names no edge: none joins {ends}")

    def _hear_transform(self, transform: Transform) -> None:
        parent, child, stamp, pose, static = transform
        robots = self.book.robots.values()
        if not is_pose(pose):
            self._drop(
                "a transform", f"the transform of {child[:60]} has a NaN or a zero quaternion"
            )
        elif static or parent == self.settings.map_frame or not self._landmarks.fullmatch(child):
            self.frames.add(parent, child, stamp, pose, static, self.clock)
            for robot in () if static or parent == self.settings.map_frame else robots:
                robot.hear_transform(parent, child, stamp, pose)
                self._advance(robot)
        else:
            self._sensors.hear(
                Sighting(self._owner(parent), stamp, parent, child, pose), self.clock
            )

    def _owner(self, camera: str) -> str:
        """The robot that TF joins a frame to, or else that its name says, or else the first."""
        robots = self.book.robots
        joined = [name for name, robot in robots.items() if self.frames.path(robot.body, camera)]
        return next(name for name in (*joined, robot_of(camera), *robots) if name in robots)

    def _advance(self, robot: Robot) -> None:
        edges, samples = robot.advance(self.settings)
        self._heard += edges
        self._events += samples

    def _settle(self, final: bool) -> None:
        """Decide all that can be decided now."""
        book, settings = self.book, self.settings
        for robot in book.robots.values():
            self._advance(robot)
            if robot.mount is None:
                book.mounts += robot.mounted(0)
        self._closures = deque(edge for edge in self._closures if not self._release(edge))
        self._commit()
        for robot in book.robots.values():
            self._heard += self._unseen(robot.pairing.pair(settings))
        for edge in self._sensors.edges(book.robot, book.datum, settings, self.clock, final):
            edge = self._in_place_of_the_last(edge) if edge.kind in _BY_THE_USER else edge
            self._heard.append(edge)
        self._commit()
        for robot in book.robots.values():
            for ends in robot.pairing.needless_bridges():
                if ids := book.ledger.between(*ends, EdgeKind.BRIDGE):
                    self._emit(Revision(ids, removed=True, by_user=False))
        self._events, book.mounts = self._events + book.mounts, []

    def _in_place_of_the_last(self, edge: Edge) -> Edge:
        """A user who gives an initialpose again means to correct the last one."""
        self._commit()
        robot, ledger = self.book.robot(robot_of(edge.target)), self.book.ledger
        keys = {
            edge.target,
            *(place.key for place in robot.trail.places_before(robot.trail.present)),
        }
        if ids := ledger.priors(keys, edge.kind):
            self._emit(Revision(ids, removed=True, by_user=True))
        return edge._replace(stamp=len(ledger) + 1)

    def _emit(self, event: Event) -> None:
        self.book.apply(event)
        self._events.append(event)

    def _commit(self) -> None:
        """Accept the good edges that were heard and are new."""
        heard, self._heard = self._heard, []
        while heard:
            heard = self._screen(heard[:_EDGES_AT_ONCE]) + heard[_EDGES_AT_ONCE:]

    def _screen(self, heard: list[Edge]) -> list[Edge]:
        """Accept edges up to a restart of their front end. Return those from there on."""
        book, names = self.book, digests(heard, self.book.runs)
        unseen = [row for row, name in enumerate(names) if name not in book.ledger.digests]
        found = faults([heard[row] for row in unseen], self.settings.map_frame) if unseen else {}
        bad = {unseen[row]: cause for row, cause in found.items()}
        fresh: dict[bytes, Edge] = {}
        keys: set[str] = set()
        for row, (edge, name) in enumerate(zip(heard, names, strict=True)):
            source, target, _, times, pose, _, _, kind, _, link = edge
            if row in bad:
                self._drop(_describe(edge), bad[row])
            elif name in book.ledger.digests or name in fresh:
                book.counts["repeated"] += 1
            elif (
                self.settings.detect_restarts
                and book.reuse(source, target, max(times), kind, link) is Reuse.FROM_THE_START
            ):
                self._accept(fresh)
                self.new_run({robot_of(target): min(times)})
                return heard[row:]
            else:
                is_new = target not in book.ledger.rows and target not in keys
                book.note(source, target, times, pose, kind, link, is_new)
                keys.update((source, target))
                fresh[name] = edge
        self._accept(fresh)
        return []

    def _accept(self, fresh: dict[bytes, Edge]) -> None:
        if not fresh:
            return
        batch, repairs = accept(list(fresh.values()), list(fresh), self.settings)
        if repairs and not self.book.counts["repaired"]:
            _log.warning(
                "repaired %d edge matrices that were not positive definite; "
                "any more are only counted",
                repairs,
            )
        self.book.counts["repaired"] += repairs
        self._emit(batch)

    def _unseen(self, edges: list[Edge]) -> list[Edge]:
        named = zip(edges, digests(edges) if edges else (), strict=True)
        return [edge for edge, name in named if name not in self.book.ledger.digests]

    def _release(self, edge: Edge) -> bool:
        """Turn an edge's stamps into keys and pass it on, unless it has to wait."""
        ends, robots = [named_stamp(edge.source), named_stamp(edge.target)], self.book.robots
        if any(robots[end[0]].trail.is_ahead(end[1]) for end in ends if end):
            return False
        keys, times, ties = [edge.source, edge.target], list(edge.times), list[Edge]()
        try:
            for side, end in enumerate(ends):
                if end and (keyframer := robots[end[0]].keyframer):
                    keys[side], tie = keyframer.pose_at(end[1], self.settings)
                    times[side], ties = end[1], ties + tie
        except GraphError as error:
            self._drop(_describe(edge), str(error))
            return True
        # The ties come first, so that they bring the new poses and the closure closes the cycle.
        self._heard += self._unseen(ties)
        self._heard.append(
            edge._replace(source=keys[0], target=keys[1], times=(times[0], times[1]))
        )
        return True

    def _drop(self, what: str, cause: str) -> None:
        self.faults.drop(what, cause, self.clock)


def _describe(edge: Edge) -> str:
    return f"the edge {edge.source[:40]!r} -> {edge.target[:40]!r}"
