"""Pass each robot's scans to whatever the parameters ask for, between the intake and its caller."""

from __future__ import annotations

import math
import time

import numpy as np

from dq_slam.graph import GraphError
from dq_slam.mapping.intake import Intake
from dq_slam.mapping.messages import LaserScan
from dq_slam.mapping.model import SECOND, Event, prefixed
from dq_slam.mapping.robots import Robot
from dq_slam.mapping.scans._drawing import ScanPicker
from dq_slam.mapping.scans._graph_copy import GraphCopy
from dq_slam.mapping.scans._localisation import Localisation
from dq_slam.mapping.scans._mapper import Mapper, PathPoint
from dq_slam.mapping.scans._queue import ScanQueue

_SILENCE = 10 * SECOND  # of odometry with no scan, that is warned of


class LaserFrontEnd:
    """Call its `take` and `restore` in place of the intake's.

    If `live`, scans are skipped when matching is behind. Otherwise each scan's pose is kept.
    """

    def __init__(self, intake: Intake, live: bool) -> None:
        self._intake, self._live, self._graph = intake, live, GraphCopy(intake)
        self._robots: dict[str, tuple[ScanQueue, Mapper | Localisation | ScanPicker]] = {}
        self._first_odometry: dict[str, int] = {}
        self._path: list[PathPoint] = []
        self.warnings: tuple[str, ...] = ()
        self.is_behind = False

    def restore(self, events: list[Event]) -> None:
        """Resume from a journal's events."""
        intake, settings = self._intake, self._intake.settings
        if settings.match_scans:
            self._graph.restore(events)
        if not settings.localize_only:
            intake.restore(events)
        elif not self._graph.locator():
            raise GraphError(
                f"parameter localize_only: {settings.state_dir} holds no map with scans"
            )
        for robot in intake.state.robots.values() if self._graph.atlas.entries else ():
            robot.withheld = (
                f"{robot.name or 'the robot'} has no TF until a scan has placed it in the map"
            )
            queue, handler = self._of(robot.name)
            if isinstance(handler, Mapper):
                queue.last = handler.resume()

    def take(self, final: bool = False, seconds: float = math.inf) -> list[Event]:
        """Match the scans that are ready, for about so long at most. Return all the new events."""
        self._catch_up(False)
        self._sort_arrivals()
        deadline, self.is_behind = time.monotonic() + seconds, False
        while self._match_one_each() and not self.is_behind:
            self.is_behind = time.monotonic() > deadline
        for _, handler in self._robots.values():
            if isinstance(handler, ScanPicker):
                handler.pick(final)
            elif isinstance(handler, Mapper) and final:
                handler.close_loops()
        self._catch_up(final)
        self._intake.waiting += sum(len(queue) for queue, _ in self._robots.values())
        self.warnings = tuple(filter(None, map(self._silence, self._intake.state.robots.values())))
        events, self._graph.events = self._graph.events, []
        return [] if self._intake.settings.localize_only else events

    def scan_poses(self) -> list[tuple[int, str, np.ndarray]]:
        """Each scan's stamp, its keyframe's present key, and its (3,) pose in that keyframe."""
        return [(stamp, run[index].key, pose) for stamp, run, index, pose in self._path if run]

    def _catch_up(self, final: bool) -> None:
        if self._intake.settings.match_scans:
            self._graph.catch_up(final)
        else:
            self._graph.events += self._intake.take(final)

    def _sort_arrivals(self) -> None:
        while self._intake.for_laser:
            arrived, item = self._intake.for_laser.popleft()
            queue, handler = self._of(item.robot)
            if isinstance(item, LaserScan):
                queue.put(arrived, item)
            elif item.frame not in ("", self._intake.settings.map_frame):
                self._intake.drop(
                    "an initialpose",
                    f"an initialpose is not in the frame {self._intake.settings.map_frame}",
                )
            elif not handler.take_initial_pose(item):
                self._intake.add_reading(item)

    def _match_one_each(self) -> bool:
        """Return whether any robot had a scan."""
        ready = [(handler, queue.pop()) for queue, handler in self._robots.values()]
        for handler, scan in ready:
            if scan:
                handler.match(scan)
        return any(scan for _, scan in ready)

    def _of(self, name: str) -> tuple[ScanQueue, Mapper | Localisation | ScanPicker]:
        if name not in self._robots:
            intake, settings = self._intake, self._intake.settings
            robot = intake.state.robot(name)
            handler: Mapper | Localisation | ScanPicker
            if not settings.match_scans:
                handler = ScanPicker(robot, intake)
            elif settings.localize_only and (locator := self._graph.locator()):
                handler = Localisation(robot, intake, locator)
            else:
                handler = Mapper(robot, intake, self._graph)
                handler.path = None if self._live else self._path
            self._robots[name] = (
                ScanQueue(robot, intake, self._live and settings.match_scans),
                handler,
            )
        return self._robots[name]

    def _silence(self, robot: Robot) -> str:
        """The warning for a robot whose odometry goes on without scans."""
        if robot.latest_stamp is None:
            return ""
        newest = self._robots[robot.name][0].newest if robot.name in self._robots else None
        first = self._first_odometry.setdefault(robot.name, robot.latest_stamp)
        if robot.latest_stamp - (newest or first) < _SILENCE:
            return ""
        topic = prefixed(robot.name, self._intake.settings.scan_topic)
        return f"no scan on {topic} has a stamp near the odometry's, so nothing corrects the wheels"
