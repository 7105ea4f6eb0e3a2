"""The intake's state, as it follows from its events. A journal's events bring it back."""

from __future__ import annotations

import logging
from array import array
from collections import Counter
from collections.abc import Iterable

import numpy as np

from dq_slam.graph import MAP, Rows
from dq_slam.kernels import Adjacency
from dq_slam.mapping.intake._repeats import Repeats
from dq_slam.mapping.messages import RtabmapLinks
from dq_slam.mapping.model import (
    MAX_ROBOTS,
    NO_LINK,
    Datum,
    Edge,
    EdgeBatch,
    EdgeKind,
    Event,
    Mount,
    NewRun,
    Revision,
    Settings,
    digests,
    named_stamp,
    renamed,
    robot_of,
    run_of,
)
from dq_slam.mapping.robots import Reuse, Robot, TfTree

_log = logging.getLogger("dq_slam")
_FRONT_END = EdgeKind.MEASURED, EdgeKind.UNTIMED


class EdgeIndex:
    """Keys and edges, numbered in the order of their arrival, as the back end numbers them.

    Attributes:
        rows: Each key's row in a solution.
        digests: Of every edge, removed or not.
    """

    def __init__(self, map_frame: str) -> None:
        self._map_frame = map_frame
        self.rows: dict[str, int] = {}
        self.digests: set[bytes] = set()
        self.landmarks: set[str] = set()
        self._adjacency, self._kinds, self._present = Adjacency(), array("B"), Rows(dtype=bool)

    def __len__(self) -> int:
        return len(self._kinds)

    def add(self, batch: EdgeBatch) -> None:
        """Take accepted edges."""
        rows, map_frame = self.rows, self._map_frame
        ends = [
            MAP if key == map_frame else rows.setdefault(key, len(rows))
            for ends in zip(batch.sources, batch.targets, strict=True)
            for key in ends
        ]
        self._adjacency.extend(len(rows), np.array(ends[::2]), np.array(ends[1::2]))
        self._present.extend([True] * len(batch.sources))
        self._kinds.extend(batch.kinds.tolist())
        self.digests.update(batch.digests)
        self.landmarks.update(batch.landmarks())

    def unseen(self, edges: list[Edge]) -> list[Edge]:
        """Those of some stamped edges that have not been accepted before."""
        named = zip(edges, digests(edges) if edges else (), strict=True)
        return [edge for edge, digest in named if digest not in self.digests]

    def rename(self, run: NewRun) -> None:
        """Give the keys their names in a new run."""
        self.rows = {key: row for row, key in enumerate(renamed(self.rows, run, self.landmarks))}

    def remove(self, ids: list[int]) -> None:
        """Take edges back."""
        self._present.overwrite(np.array(ids, np.intp), False)

    def between(self, first: str, second: str, kind: EdgeKind | None = None) -> list[int]:
        """The ids of the edges between two keys, in either direction, that are not removed."""
        wanted = {MAP if key == self._map_frame else self.rows.get(key) for key in (first, second)}
        found = self._at([second if first == self._map_frame else first])
        return [k for k, *ends in found if {*ends} == wanted and kind in (None, self._kinds[k])]

    def priors(self, keys: set[str], kind: EdgeKind) -> list[int]:
        """The ids of the priors of one kind on any of these keys, that are not removed."""
        return [k for k, _, _ in self._at(keys) if self._kinds[k] == kind]

    def _at(self, keys: Iterable[str]) -> list[list[int]]:
        """The id and the two rows of each edge at these keys that is not removed."""
        seeds = np.array([self.rows.get(key, MAP) for key in keys])
        poses, _, ids, *ends = self._adjacency.around(seeds, 0, self._present.view())
        return np.column_stack([ids, *np.append(poses, MAP)[np.array(ends)]]).tolist()


class IntakeState:
    """The robots, keys and edges that the intake knows of.

    Attributes:
        reused: The first edge that used its keys again, or "".
        mounts: Those that keyframes have brought, for the intake to take.
        events: Those that have been recorded, for the intake to take.
    """

    def __init__(self, settings: Settings, tf: TfTree) -> None:
        self._settings, self._tf = settings, tf
        self.index, self.rtabmap = EdgeIndex(settings.map_frame), RtabmapLinks()
        self.robots: dict[str, Robot] = {}
        self.datum: Datum | None = None
        self.counts: Counter[str] = Counter()
        self.repeats, self.reused = Repeats(self.index.digests, settings.map_frame), ""
        self.mounts: list[Event] = []
        self.events: list[Event] = []
        for name in settings.robots or ("",):
            self.robot(name)

    @property
    def runs(self) -> int:
        """How many new runs have begun."""
        return self.repeats.runs

    def robot(self, name: str) -> Robot:
        """A robot, which is new if it has to be. Past the limit it is one that is not kept."""
        robot = self.robots.get(name) or Robot(name, self._settings, self._tf)
        if name not in self.robots and len(self.robots) < MAX_ROBOTS:
            self.robots = self.robots | {name: robot}  # other threads read the old one
        return robot

    def reuse(self, edge: Edge) -> Reuse:
        """Whether a new edge seems to come from a front end that restarted."""
        robot = self.robots.get(robot_of(edge.target))
        if not robot or edge.kind != EdgeKind.MEASURED or edge.link != NO_LINK:
            return Reuse.NO
        return robot.pairing.numbering.reuse(edge.source, edge.target, max(edge.times))

    def note_keyframe(self, edge: Edge, batch_keys: set[str]) -> None:
        """Learn the keyframe that an edge brings. `batch_keys` collects the keys of its batch."""
        source, target, stamp = edge.source, edge.target, max(edge.times)
        is_new = target not in self.index.rows and target not in batch_keys
        batch_keys.update((source, target))
        if run_of(target) or edge.kind == EdgeKind.SIGHTING or target in self.index.landmarks:
            return
        robot = self.robot(robot_of(target))
        if not self.reused and self.reuse(edge) is not Reuse.NO:
            self.reused = f"{source[:40]} -> {target[:40]}"
        if edge.kind not in _FRONT_END:
            return
        key: str | None = target
        timed = edge.kind != EdgeKind.UNTIMED
        if not robot.keyframer:
            if not (key := robot.pairing.add(source, target, stamp if timed else None, is_new)):
                return
            robot.follow_edge(edge, key)
        if (
            key
            and timed
            and (is_new or not robot.keyframer)
            and self._settings.scan_topic
            and not self._settings.match_scans
        ):
            robot.unscanned.append((key, stamp))
        if self._settings.keyframe_frame:
            self.mounts += robot.new_mount(stamp)

    def record(self, event: Event) -> None:
        """Apply a new event, and keep it for the journal and the solver."""
        self.apply(event)
        self.events.append(event)

    def begin_run(self, starts: dict[str, int]) -> int:
        """Record a new run of these robots, each from a stamp on. Return its number."""
        number = 1 + max([self.runs, *map(run_of, self.index.rows)])
        self.record(NewRun(number, starts))
        _log.info("a new run begins; the keys so far now start with run%d:", number)
        return number

    def apply(self, event: Event) -> None:
        """Change the state by any event but a sample."""
        if isinstance(event, EdgeBatch):
            for row in (event.links != NO_LINK).nonzero()[0].tolist():
                ends, pose = (event.sources[row], event.targets[row]), event.poses[row].tolist()
                self.rtabmap.add(len(self.index) + row, *ends, int(event.links[row]), tuple(pose))
            self.index.add(event)
            self.counts["accepted"] += len(event.sources)
            self.counts["bridged"] += int((event.kinds == EdgeKind.BRIDGE).sum())
        elif isinstance(event, Revision) and event.removed:
            self.index.remove(event.ids)
            if not event.by_user:
                self.rtabmap.forget(event.ids)
        elif isinstance(event, NewRun):
            self.repeats.new_run(event)
            self.index.rename(event)
            self.rtabmap = RtabmapLinks() if "" in event.starts else self.rtabmap
            for name in event.starts:
                self.robot(name).new_run(event)
        elif isinstance(event, Datum):
            self.datum = event
        elif isinstance(event, Mount) and self._settings.keyframe_frame:
            self.robot(event.robot).mount = event.pose

    def restore(self, batch: EdgeBatch) -> None:
        """Take a batch that a journal holds."""
        batch_keys = set[str]()
        for edge in batch.edges():
            self.note_keyframe(edge, batch_keys)
            is_reading = edge.kind not in (*_FRONT_END, EdgeKind.BRIDGE)
            own = edge.source if edge.kind == EdgeKind.SIGHTING else edge.target
            if is_reading and (named := named_stamp(own)):
                self.robot(named[0]).restore_own(named[1])
        self.apply(batch)
        for robot in self.robots.values():
            robot.unscanned.clear()  # the journal has the scans that they were given
