"""The intake's state, as it follows from its events. A journal's events bring it back."""

from __future__ import annotations

from collections import Counter

from dq_slam.mapping._batches import EdgeBatch
from dq_slam.mapping._cdr import Floats
from dq_slam.mapping._events import Datum, Event, Mount, NewRun, Revision
from dq_slam.mapping._frames import Frames
from dq_slam.mapping._ledger import Ledger
from dq_slam.mapping._messages import NO_LINK, EdgeKind
from dq_slam.mapping._names import MAX_ROBOTS, named_stamp, robot_of, run_of
from dq_slam.mapping._numbering import Reuse
from dq_slam.mapping._robot import Robot
from dq_slam.mapping._rtabmap import Mirror
from dq_slam.mapping._settings import Settings

_FRONT_END = EdgeKind.MEASURED, EdgeKind.UNTIMED


class Book:
    """Robots, keys and edges.

    Attributes:
        runs: How many new runs have begun.
        reused: The first edge that used its keys again, or "".
        mounts: Those that keyframes have brought, for the intake to take.
    """

    def __init__(self, settings: Settings, frames: Frames) -> None:
        self._settings, self._frames = settings, frames
        self.ledger, self.mirror = Ledger(settings.map_frame), Mirror()
        self.robots: dict[str, Robot] = {}
        self.datum: Datum | None = None
        self.counts: Counter[str] = Counter()
        self.runs, self.reused = 0, ""
        self.mounts: list[Event] = []
        for name in settings.robots or ("",):
            self.robot(name)

    def robot(self, name: str) -> Robot:
        """A robot, which is new if it has to be. Past the limit it is one that is not kept."""
        robot = self.robots.get(name) or Robot(name, self._settings, self._frames)
        if name not in self.robots and len(self.robots) < MAX_ROBOTS:
            self.robots = self.robots | {name: robot}  # other threads read the old one
        return robot

    def reuse(self, source: str, target: str, stamp: int, kind: int, link: int) -> Reuse:
        """Whether a new edge seems to come from a front end that restarted."""
        robot = self.robots.get(robot_of(target))
        if not robot or kind != EdgeKind.MEASURED or link != NO_LINK:
            return Reuse.NO
        return robot.pairing.numbering.reuse(source, target, stamp)

    def note(
        self,
        source: str,
        target: str,
        times: tuple[int, int],
        pose: Floats,
        kind: int,
        link: int,
        is_new: bool,
    ) -> None:
        """Learn what an edge says of its robot's keyframes, before its batch is applied."""
        if run_of(target) or kind == EdgeKind.SIGHTING or target in self.ledger.landmarks:
            return
        robot = self.robot(robot_of(target))
        if not self.reused and self.reuse(source, target, max(times), kind, link) is not Reuse.NO:
            self.reused = f"{source[:40]} -> {target[:40]}"
        if robot.keyframer:
            key = target if kind in _FRONT_END else None
        elif kind in _FRONT_END:
            stamp = None if kind == EdgeKind.UNTIMED else max(times)
            if key := robot.pairing.add(source, target, stamp, is_new):
                robot.reckon(source, target, key, max(times), pose)
        else:
            key = None
        if key and self._settings.keyframe_frame:
            self.mounts += robot.mounted(max(times))

    def apply(self, event: Event) -> None:
        """Take any event but a sample."""
        if isinstance(event, EdgeBatch):
            for row in (event.links != NO_LINK).nonzero()[0].tolist():
                ends, pose = (
                    (event.sources[row], event.targets[row]),
                    tuple(event.poses[row].tolist()),
                )
                self.mirror.add(len(self.ledger) + row, *ends, int(event.links[row]), pose)
            self.ledger.add(event)
            self.counts["accepted"] += len(event.sources)
            self.counts["bridged"] += int((event.kinds == EdgeKind.BRIDGE).sum())
        elif isinstance(event, Revision) and event.removed:
            self.ledger.removed.update(event.ids)
            if not event.by_user:
                self.mirror.forget(event.ids)
        elif isinstance(event, NewRun):
            self.runs += 1
            self.ledger.rename(event)
            self.mirror = Mirror() if "" in event.starts else self.mirror
            for name in event.starts:
                self.robot(name).new_run(event)
        elif isinstance(event, Datum):
            self.datum = event
        elif isinstance(event, Mount) and self._settings.keyframe_frame:
            self.robot(event.robot).mount = event.pose

    def restore(self, batch: EdgeBatch) -> None:
        """Take a batch that a journal holds."""
        columns = (
            batch.times.tolist(),
            batch.poses.tolist(),
            batch.kinds.tolist(),
            batch.links.tolist(),
        )
        known = set[str]()
        for source, target, times, pose, kind, link in zip(
            batch.sources, batch.targets, *columns, strict=True
        ):
            is_new = target not in self.ledger.rows and target not in known
            known.update((source, target))
            self.note(source, target, times, tuple(pose), kind, link, is_new)
            own = source if kind == EdgeKind.SIGHTING else target
            if kind not in _FRONT_END and kind != EdgeKind.BRIDGE and (named := named_stamp(own)):
                self.robot(named[0]).restore_own(named[1])
        self.apply(batch)

    def next_run(self, starts: dict[str, int]) -> NewRun:
        """A new run of these robots, with a number that no key has."""
        return NewRun(1 + max([self.runs, *map(run_of, self.ledger.rows)]), starts)
