"""The front end's own planar copy of the graph, which is never behind its scans."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from dq_slam.laser import Atlas, Locator, Scan
from dq_slam.mapping.intake import Intake
from dq_slam.mapping.model import (
    Event,
    KeyframeScan,
    NewRun,
    Sample,
    renamed,
    robot_of,
    run_of,
    to_pose,
)
from dq_slam.mapping.output import MapSolver
from dq_slam.solver import Solution

_STALE = 1.05  # the factor by which the map may grow before its locator is made again


class GraphCopy:
    """Follows the intake's events, so tags, fixes and removals bear on the search for closures.

    Attributes:
        atlas: The keyframes' scans.
        events: Those that the intake has made, for the front end's caller.
    """

    def __init__(self, intake: Intake) -> None:
        self._intake, self.atlas = intake, Atlas()
        self._solver = MapSolver(replace(intake.settings, planar=True))
        self._solution: Solution | None = None
        self._locator: Locator | None = None
        self.events: list[Event] = []

    def restore(self, events: list[Event]) -> None:
        """Take a journal's events. A scan whose edge was torn off is left out."""
        for event in events:
            self._solver.apply(event)
        for key in self._solver.keys:
            if stored := self._solver.scans.get(key):
                self._add_scan(stored._replace(key=key))

    def catch_up(self, final: bool = False) -> None:
        """Take the intake's new events."""
        events = self._intake.take(final)
        self.events += events
        for event in events:
            if isinstance(event, KeyframeScan):
                self._add_scan(event)
            elif not isinstance(event, Sample):
                self._solution = None
                self._solver.apply(event)
            if isinstance(event, NewRun):
                self.atlas.rename(partial(renamed, run=event), run_and_robot)

    def solution(self) -> Solution:
        """The optimum of all that the intake has accepted."""
        self.catch_up()
        if self._solution is None:
            settings = self._intake.settings
            self._solution = self._solver.solve_quietly(settings, to_pose(settings.initial_pose))
        return self._solution

    def locator(self) -> Locator | None:
        """The map to search for a robot in, or None if it has no scans."""
        size = len(self.atlas.in_map(self.solution()))
        if size and (not self._locator or not 1 / _STALE < size / self._locator.size < _STALE):
            self._locator = Locator(self.atlas, self.solution())
        return self._locator if size else None

    def _add_scan(self, event: KeyframeScan) -> None:
        self.atlas.add(event.key, Scan(event.origin, event.points), run_and_robot(event.key))


def run_and_robot(key: str) -> str:
    """A name that the keys of one robot's run share."""
    return f"{run_of(key)} {robot_of(key)}"
