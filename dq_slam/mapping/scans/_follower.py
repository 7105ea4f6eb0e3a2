"""What mapping and localisation share: one robot's tracker, and the search for it in the map."""

from __future__ import annotations

import logging

import numpy as np

from dq_slam.laser import Fit, Hint, Locator, Outcome, Tracker, between, compose
from dq_slam.mapping.messages import InitialPose
from dq_slam.mapping.model import IDENTITY, Settings, chain
from dq_slam.mapping.robots import Robot, ScanPose
from dq_slam.mapping.scans._queue import ReadyScan, Wheels, to_planar, to_spatial

_log = logging.getLogger("dq_slam")
_EAGER, _SELDOM = 24, 4  # a search at each of so many keyframes, and then at one in so many
_LEAST_HINT = 1.0, 0.5  # metres and radians by which a click in RViz may be off
_SIGMAS = 3.0


class Follower:
    """Tracks one robot until it is lost.

    Attributes:
        wheels: The odometry at the last scan.
        reason: Why the last search did not find the robot.
        searches: How many keyframes have passed since the search began, or since a hint.
    """

    def __init__(self, robot: Robot) -> None:
        self.robot, self.tracker = robot, Tracker()
        self.wheels: Wheels | None = None
        self.reason, self.searches = "it has seen too little yet", 0
        self._hint: Hint | None = None  # its pose is that of the tracker's frame in the map

    def track(self, ready: ReadyScan, settings: Settings) -> Outcome:
        """Match the next scan."""
        before, now, step = self.wheels, ready.wheels, None
        if before and now:
            step = between(to_planar(before.pose), to_planar(now.pose))
        is_sure = bool(before and now and before.segment.epoch == now.segment.epoch)
        self.wheels, spacing = now, (settings.keyframe_distance, settings.keyframe_angle)
        outcome = self.tracker.track(ready.scan, step, is_sure, spacing)
        if outcome is Outcome.LOST:
            cause = "it may have been carried" if is_sure else "its odometry has a gap or was reset"
            name = self.robot.name or "the robot"
            _log.warning("the scans of %s no longer fit those before them: %s", name, cause)
        return outcome

    def take_hint(self, given: InitialPose) -> None:
        """Search near where the user says that the robot is now."""
        x, y, yaw = (_SIGMAS * abs(given.covariance[7 * axis]) ** 0.5 for axis in (0, 1, 5))
        body = to_planar(chain(given.pose, self.robot.mount or IDENTITY))
        now = compose(self.tracker.keyframes[-1].pose, self.tracker.offset)
        frame = compose(body, between(now, np.zeros(3)))
        self._hint = Hint(frame, max(x, y, _LEAST_HINT[0]), max(yaw, _LEAST_HINT[1]))
        self.searches = 0

    def is_due(self) -> bool:
        """Count a keyframe, and say whether to search at it."""
        self.searches += 1
        return self.searches <= _EAGER or not self.searches % _SELDOM

    def search(self, locator: Locator) -> Fit | None:
        """The pose of the newest keyframe in the map. A hint that stays fruitless is given up."""
        hint = self._hint if self.searches <= _EAGER else None
        if hint:
            hint = hint._replace(pose=compose(hint.pose, self.tracker.keyframes[-1].pose))
        found = locator.find(self.tracker, hint)
        if isinstance(found, str):
            self.reason = found + " near the initialpose" * bool(hint)
            return None
        _log.info("%s has been found in the map", self.robot.name or "the robot")
        return found

    def withhold(self) -> None:
        """Stop the robot's TF, and say why."""
        name = self.robot.name or "the robot"
        self.robot.scan_poses.clear()
        self.robot.withheld = (
            f"{name} has no TF, since its place in the map is not known: {self.reason}. "
            "Drive it on, or give an initialpose"
        )

    def report(
        self, stamp: int, key: str | None, pose: np.ndarray, covariance: np.ndarray | None = None
    ) -> None:
        """Give TF the robot's pose in a keyframe, or with no key in the map."""
        odometry, epoch = (
            (self.wheels.pose, self.wheels.segment.epoch) if self.wheels else (None, 0)
        )
        self.robot.scan_poses.appendleft(
            ScanPose(key, stamp, to_spatial(pose), odometry, epoch, covariance)
        )
        self.robot.withheld = ""
