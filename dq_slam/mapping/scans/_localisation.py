"""`localize_only`: one robot is found and tracked in a map that does not change."""

from __future__ import annotations

import logging

from dq_slam.graph import as_spatial
from dq_slam.laser import Localizer, Locator, Outcome, carried, compose, turned
from dq_slam.mapping.intake import Intake
from dq_slam.mapping.messages import InitialPose
from dq_slam.mapping.robots import Robot
from dq_slam.mapping.scans._follower import Follower
from dq_slam.mapping.scans._queue import ReadyScan

_log = logging.getLogger("dq_slam")


class Localisation:
    """Searches for a robot while it has no `Localizer`, and drops that when the robot is lost."""

    def __init__(self, robot: Robot, intake: Intake, locator: Locator) -> None:
        self._robot, self._intake, self._locator = robot, intake, locator
        self._follower = Follower(robot)
        self._localizer: Localizer | None = None
        self._given: InitialPose | None = None

    def match(self, ready: ReadyScan) -> None:
        """Take the robot's next scan."""
        outcome = self._follower.track(ready, self._intake.settings)
        keyframes = self._follower.tracker.keyframes
        if (
            outcome is Outcome.KEYFRAME
            and self._localizer
            and not self._localizer.follow(keyframes[-1])
        ):
            _log.warning("the scans of %s no longer fit the map", self._robot.name or "the robot")
            outcome = Outcome.LOST
        if outcome is Outcome.LOST:
            self._follower, self._localizer = Follower(self._robot), None
            outcome = self._follower.track(ready, self._intake.settings)
        follower = self._follower
        if self._given and follower.tracker.keyframes:
            follower.take_hint(self._given)
            self._given, self._localizer, outcome = None, None, Outcome.KEYFRAME
        if not self._localizer and outcome is Outcome.KEYFRAME and follower.is_due():
            found = follower.search(self._locator)
            self._localizer = Localizer(self._locator, found) if found else None
        if self._localizer:
            pose = compose(self._localizer.pose, follower.tracker.offset)
            covariance = turned(
                carried(self._localizer.covariance, follower.tracker.offset), -pose[2]
            )
            follower.report(ready.stamp, None, pose, as_spatial([covariance], 1, "covariance")[0])
        else:
            follower.withhold()

    def take_initial_pose(self, given: InitialPose) -> bool:
        """Search near it at the next scan."""
        self._given = given
        return True
