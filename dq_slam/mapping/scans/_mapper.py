"""Mapping: one robot's scans become keyframes, the edges between them, and loop closures."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from dq_slam.graph import as_spatial
from dq_slam.laser import Entry, Match, Outcome, find_closures
from dq_slam.mapping.intake import Intake
from dq_slam.mapping.messages import InitialPose
from dq_slam.mapping.model import Edge, KeyframeScan, MatrixForm, prefixed
from dq_slam.mapping.robots import Robot
from dq_slam.mapping.scans._follower import Follower
from dq_slam.mapping.scans._graph_copy import GraphCopy, run_and_robot
from dq_slam.mapping.scans._queue import ReadyScan, Wheels, to_spatial

_POSES_FOR_EACH = 200  # in the graph, for each keyframe that one solve serves
_MOST_WAITING = 8  # keyframes that may wait for their closures


class Placement(Enum):
    """What a mapper knows of its robot's place."""

    RESUMING = auto()  # the node has restarted, and the next scan shows whether the robot is there
    SEARCHING = auto()  # its keyframes are not tied to the map
    MAPPING = auto()


class PathPoint(NamedTuple):
    """A scan's pose in one of a run's keyframes."""

    stamp: int
    run: list[Entry]
    index_in_run: int
    offset: np.ndarray


class Mapper:
    """Makes one robot's keys `0`, `1`, ... When the robot is lost, they begin again in a new run.

    Attributes:
        path: If it is a list, each scan's pose is appended to it.
    """

    def __init__(self, robot: Robot, intake: Intake, graph: GraphCopy) -> None:
        self._robot, self._intake, self._graph = robot, intake, graph
        self.path: list[PathPoint] | None = None
        self._unsearched: list[Entry] = []
        self._given: InitialPose | None = None
        self._run: list[Entry] = []
        self._runs = self._count = self._stamp = 0
        self._begin()

    def resume(self) -> tuple[int, Wheels | None] | None:
        """Go on from a journal's run. Return its last keyframe's stamp and odometry."""
        history, entries = self._robot.history, self._run
        last = history.last_keyframe(history.present)
        if not entries or not last or last.key != entries[-1].key:
            return None
        self._follower.tracker.resume(
            entries, self._graph.atlas.poses(self._graph.solution(), entries)
        )
        self._follower.wheels = Wheels(last.pose, history.present)
        self._state, self._count, self._stamp = Placement.RESUMING, len(entries), last.stamp
        return last.stamp, self._follower.wheels

    def match(self, ready: ReadyScan) -> None:
        """Take the robot's next scan."""
        if self._runs != self._robot.runs:
            self._begin()
        outcome = self._follower.track(ready, self._intake.settings)
        is_unsure = self._state is Placement.RESUMING and not self._follower.tracker.is_sure
        if outcome is Outcome.LOST or is_unsure or (not self._count and self._has_keys()):
            self._intake.state.begin_run({self._robot.name: ready.stamp})
            self._graph.catch_up()
            self._begin()
            outcome = self._follower.track(ready, self._intake.settings)
        if outcome is Outcome.KEYFRAME:
            self._add_keyframe(ready)
        if self._count > 1:
            self._place(outcome is Outcome.KEYFRAME)
        self._report(ready.stamp)

    def take_initial_pose(self, given: InitialPose) -> bool:
        """Narrow the search by it. Return False if it should be a prior instead."""
        locator = self._graph.locator() if self._state is not Placement.MAPPING else None
        if not locator or not locator.area.is_known(np.array([complex(*given.pose[:2])]))[0]:
            return False
        self._given = given
        return True

    def close_loops(self) -> None:
        """Search for the closures of the keyframes that wait for that."""
        entries, self._unsearched = self._unsearched, []
        if entries:
            solution = self._graph.solution()
            self._send(find_closures(self._graph.atlas, solution, entries), self._stamp)

    def _begin(self) -> None:
        self.close_loops()
        self._follower, self._state = Follower(self._robot), Placement.SEARCHING
        self._run = self._graph.atlas.run(run_and_robot(self._key(0)))
        self._runs, self._count, self._stamp = self._robot.runs, 0, 0

    def _has_keys(self) -> bool:
        return self._key(0) in self._intake.state.index.rows

    def _key(self, number: int) -> str:
        return prefixed(self._robot.name, str(number))

    def _add_keyframe(self, ready: ReadyScan) -> None:
        """The first keyframe has no edge, so it goes out with the second."""
        keyframes, number, before = self._follower.tracker.keyframes, self._count, self._stamp
        self._count, self._stamp = number + 1, ready.stamp
        if not number:
            return
        for back in (1, 0) if number == 1 else (0,):
            self._intake.state.record(
                KeyframeScan(self._key(number - back), *keyframes[-1 - back].scan)
            )
        step = Match(
            self._key(number - 1), self._key(number), keyframes[-1].step, keyframes[-1].covariance
        )
        self._send([step], ready.stamp, before)
        self._graph.catch_up()
        self._unsearched.append(self._run[-1])

    def _place(self, is_keyframe: bool) -> None:
        """Close loops, and while the robot is not in the map, search for it there."""
        # A solve costs in proportion to the graph, so on a large one it serves several keyframes.
        batch = min(1 + len(self._graph.atlas.entries) // _POSES_FOR_EACH, _MOST_WAITING)
        if self._state is Placement.MAPPING:
            if len(self._unsearched) >= batch:
                self.close_loops()
            return
        self.close_loops()
        follower, given, self._given = self._follower, self._given, None
        if given:
            follower.take_hint(given)
        is_due = not self._is_in_map() and (is_keyframe or given or not follower.searches)
        locator = self._graph.locator() if is_due else None
        if locator and follower.is_due() and (found := follower.search(locator)):
            self._send([locator.closure(self._run[-1].key, found)], self._stamp)
        self._state = Placement.MAPPING if self._is_in_map() else Placement.SEARCHING

    def _is_in_map(self) -> bool:
        return bool(self._graph.solution().in_map[self._intake.state.index.rows[self._run[-1].key]])

    def _report(self, stamp: int) -> None:
        offset, newest = self._follower.tracker.offset, max(self._count - 1, 0)
        if self._state is Placement.MAPPING:
            self._follower.report(stamp, self._key(newest), offset)
        elif self._graph.atlas.entries:
            self._follower.withhold()
        if self.path is not None:
            self.path.append(PathPoint(stamp, self._run, newest, offset))

    def _send(self, matches: list[Match], stamp: int, source_stamp: int = 0) -> None:
        for source, target, pose, covariance in matches:
            matrix = tuple(as_spatial([covariance], 1, "covariance").ravel().tolist())
            where = source, target, stamp, (source_stamp or stamp, stamp)
            self._intake.add_edge(
                Edge(*where, to_spatial(pose), matrix, MatrixForm.TARGET_COVARIANCE)
            )
