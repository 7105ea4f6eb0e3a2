"""Keep a robot that has been found in a map that does not change."""

from __future__ import annotations

import numpy as np

from dq_slam.laser._closures import match_within, window
from dq_slam.laser._geometry import between, carried, compose, moved
from dq_slam.laser._locator import Locator
from dq_slam.laser._submap import Fit
from dq_slam.laser._tracker import GOOD_OVERLAP, TrackedScan

_IN_THE_OPEN = 0.3  # the share of a scan's points in the map's open space that puts it in doubt
_STRIKES = 5  # keyframes in doubt, with no good one between, after which the robot is lost
_WIDEST = 3.0  # metres by which it may have drifted off the map before it counts as lost
_GATE = 30.0  # the chi2, on three axes, past which a match is of another place


class Localizer:
    """A Kalman filter on the pose of a tracker's newest keyframe in the map.

    Attributes:
        covariance: (3, 3), in the axes of `pose`.
    """

    def __init__(self, locator: Locator, found: Fit) -> None:
        self._locator, self.pose, self.covariance = locator, found.pose, found.covariance
        self._strikes = 0

    def follow(self, keyframe: TrackedScan) -> bool:
        """Go on to the next keyframe, and match it with the map. Return False if it is lost."""
        guess = compose(self.pose, keyframe.step)
        covariance = carried(self.covariance, keyframe.step) + keyframe.covariance
        self.pose, self.covariance = guess, covariance
        shift, turn = window(covariance)
        fit = match_within(self._locator.submap, keyframe.cloud, guess, shift, turn)
        if fit.overlap > GOOD_OVERLAP and self._correct(fit):
            self._strikes = 0
        else:
            in_the_open = self._locator.area.is_open(moved(keyframe.cloud.points, guess)).mean()
            self._strikes += bool(in_the_open > _IN_THE_OPEN)
        return self._strikes < _STRIKES and window(self.covariance)[0] < _WIDEST

    def _correct(self, fit: Fit) -> bool:
        error = between(self.pose, fit.pose)
        weight = np.linalg.inv(self.covariance + fit.covariance)
        if error @ weight @ error > _GATE:
            return False
        gain = self.covariance @ weight
        self.pose = compose(self.pose, gain @ error)
        self.covariance = self.covariance - gain @ self.covariance
        return True
