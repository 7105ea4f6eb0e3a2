"""Follow one robot from scan to scan, and choose its keyframes."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from dq_slam.laser._atlas import Entry
from dq_slam.laser._geometry import Cloud, Scan, between, compose, merged, moved
from dq_slam.laser._submap import Fit, Submap

RECENT = 12  # keyframes that a scan is matched to
GOOD_OVERLAP = 0.6  # under which a match is in doubt
_REMEMBERED = 24  # keyframes, for finding the robot in a map
_BETTER = 0.1  # overlap that a searched pose must gain on the wheels' own
_CONFLICT = 0.2  # the share of points, in space that was seen to be free, that no crowd explains
_COVERED = 0.25  # of the last keyframe's points, under which a scan is not matched
_CLEARANCE = 0.3  # metres by which a beam must pass a point for that
_STRIKES = 3  # scans in a row that conflict with the last keyframe, after which the robot is lost
_UNGUIDED = np.array([0.5, 0.5, 0.5])  # metres and radians: the doubt of a step with no odometry
_STILL = np.zeros(3)


class Outcome(Enum):
    """What became of a scan."""

    TRACKED = auto()
    KEYFRAME = auto()  # it is the newest of `Tracker.keyframes`
    DOUBTFUL = auto()  # it fits nothing, so the robot has been moved by its odometry alone
    LOST = auto()  # the robot is no longer where its keyframes are, and needs a new tracker


class TrackedScan(NamedTuple):
    """A keyframe's scan, which later ones are matched to."""

    scan: Scan
    cloud: Cloud
    pose: np.ndarray  # in the tracker's own frame, which drifts
    step: np.ndarray = _STILL  # its pose in the keyframe before
    covariance: np.ndarray = np.zeros((3, 3))  # of that step


class Tracker:
    """Scan-to-submap matching, with the wheels as a prior.

    Attributes:
        keyframes: The latest ones, oldest first.
        offset: The robot's pose in the newest.
        is_sure: Whether the last scan fitted well, near where the odometry put it.
    """

    def __init__(self) -> None:
        self.keyframes: deque[TrackedScan] = deque(maxlen=_REMEMBERED)
        self.offset, self._last_step = _STILL, _STILL
        self._wheels, self._doubt = _STILL, _STILL  # since the newest keyframe
        self._submap: Submap | None = None
        self._strikes, self.is_sure = 0, False

    def resume(self, run: Sequence[Entry], poses: np.ndarray) -> None:
        """Go on from the last of some keyframes, which have (k, 3) poses."""
        for entry, pose in zip(run[-_REMEMBERED:], poses[-_REMEMBERED:], strict=True):
            self._keep(TrackedScan(entry.scan, entry.cloud, pose))

    def _keep(self, keyframe: TrackedScan) -> None:
        """Make a keyframe the newest, and put the robot on it."""
        self.keyframes.append(keyframe)
        self.offset = self._wheels = self._doubt = _STILL
        self._submap = None

    def track(
        self, scan: Scan, wheels: np.ndarray | None, is_sure: bool, spacing: tuple[float, float]
    ) -> Outcome:
        """Take the next scan.

        Args:
            scan: The first two with enough points are keyframes, so that a map exists at once.
            wheels: The odometry's motion since the last scan, if there is any.
            is_sure: False if the odometry may have been reset meanwhile.
            spacing: The metres and radians between keyframes.
        """
        cloud, before = scan.cloud(), self.offset
        if not self.keyframes:
            if len(cloud.points):
                self._keep(TrackedScan(scan, cloud, _STILL))
            return Outcome.KEYFRAME if self.keyframes else Outcome.DOUBTFUL
        steps = self._predict(wheels, is_sure)
        self.offset = compose(before, steps[0])
        if not len(cloud.points):
            return Outcome.DOUBTFUL
        fits = [self._match(cloud, compose(before, step)) for step in steps]
        fit = max(fits, key=lambda each: each.overlap)
        self.is_sure = is_sure and fit.overlap >= GOOD_OVERLAP
        if self._conflicts(scan, cloud, fit):  # the odometry may have missed some motion
            self._doubt = _UNGUIDED
            fit = self._match(cloud, self.offset)
            if fit.overlap < GOOD_OVERLAP:
                self._strikes += 1
                return Outcome.DOUBTFUL if self._strikes < _STRIKES else Outcome.LOST
        self.offset, self._last_step, self._strikes = fit.pose, between(before, fit.pose), 0
        near = math.hypot(*fit.pose[:2]) <= spacing[0] and abs(fit.pose[2]) <= spacing[1]
        if near and len(self.keyframes) > 1:
            return Outcome.TRACKED
        pose = compose(self.keyframes[-1].pose, fit.pose)
        self._keep(TrackedScan(scan, cloud, pose, fit.pose, fit.covariance))
        return Outcome.KEYFRAME

    def recent(self, count: int = _REMEMBERED) -> list[tuple[TrackedScan, np.ndarray]]:
        """The latest keyframes, oldest first, each with its pose in the newest."""
        newest = self.keyframes[-1].pose
        return [(each, between(newest, each.pose)) for each in list(self.keyframes)[-count:]]

    def _predict(self, wheels: np.ndarray | None, is_sure: bool) -> list[np.ndarray]:
        """The steps that the robot may have made, the likeliest first."""
        if wheels is not None and is_sure:
            self._wheels = compose(self._wheels, wheels)
            return [wheels]
        self._doubt = _UNGUIDED
        return [self._last_step] if wheels is None else [self._last_step, wheels]

    def _match(self, cloud: Cloud, guess: np.ndarray) -> Fit:
        if self._submap is None:
            self._submap = Submap(merged((each.cloud, at) for each, at in self.recent(RECENT + 1)))
        # What poor wheels err by: a tenth of the way, and a fifth of the turn.
        way, turn = math.hypot(*self._wheels[:2]), abs(self._wheels[2])
        shift = 0.02 + 0.1 * way + 0.05 * turn
        stddev = self._doubt + np.array([shift, shift, 0.03 + 0.1 * way + 0.2 * turn])
        prior = np.diag(stddev**-2)
        fit = self._submap.align(cloud, guess, prior)
        if fit.overlap < GOOD_OVERLAP:  # the wheels may have slipped
            window = max(0.4, 3 * stddev[0]), min(max(0.5, 4 * stddev[2]), math.pi)
            other = self._submap.align(cloud, self._submap.search(cloud, guess, *window)[0], prior)
            fit = other if other.overlap > fit.overlap + _BETTER else fit
        # A lidar that is mostly covered sees so little that it fits anywhere.
        if len(cloud.points) < _COVERED * len(self.keyframes[-1].cloud.points):
            return Fit(guess, np.diag(stddev**2), 0.0)
        return fit

    def _conflicts(self, scan: Scan, cloud: Cloud, fit: Fit) -> bool:
        """Whether this scan and the newest keyframe's see through much of each other's walls."""
        if fit.overlap >= GOOD_OVERLAP:
            return False
        last = self.keyframes[-1]
        new = last.scan.sees_past(moved(cloud.points, fit.pose), _CLEARANCE)
        old = scan.sees_past(moved(last.cloud.points, between(fit.pose, _STILL)), _CLEARANCE)
        return bool(new.mean() + old.mean() > _CONFLICT)
