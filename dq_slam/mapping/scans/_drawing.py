"""`match_scans: false`: another front end makes the keyframes, and each is given a scan to draw."""

from __future__ import annotations

from collections import deque

import numpy as np

from dq_slam.laser import between, moved
from dq_slam.mapping.intake import Intake
from dq_slam.mapping.messages import InitialPose
from dq_slam.mapping.model import SECOND, KeyframeScan
from dq_slam.mapping.robots import Robot
from dq_slam.mapping.scans._queue import ReadyScan, to_planar, wheels_at

_KEPT = 60 * SECOND  # by which a front end's keyframe may come after its scan
_MOST_KEPT = 2400
_NEAR = SECOND  # between a keyframe and its scan, if the odometry relates the two
_SAME = SECOND // 20  # if it does not


class ScanPicker:
    """Gives each of one robot's keyframes the scan that is nearest to it in time."""

    def __init__(self, robot: Robot, intake: Intake) -> None:
        self._robot, self._intake = robot, intake
        self._scans: deque[ReadyScan] = deque(maxlen=_MOST_KEPT)

    def match(self, ready: ReadyScan) -> None:
        """Take the robot's next scan."""
        self._scans.append(ready)
        self.pick(final=False)
        while not 0 <= ready.stamp - self._scans[0].stamp <= _KEPT:
            self._scans.popleft()

    def take_initial_pose(self, given: InitialPose) -> bool:
        """It is a prior, as it is without scans."""
        return False

    def pick(self, final: bool) -> None:
        """Record the scans of the keyframes that the scans have reached."""
        keyframes, scans = self._robot.unscanned, self._scans
        while keyframes and scans and keyframes[0][1] <= scans[-1].stamp + final * _NEAR:
            key, stamp = keyframes.popleft()
            nearest = min(scans, key=lambda each: abs(each.stamp - stamp))
            here = wheels_at(self._robot, stamp)
            offset, reach = np.zeros(3), _SAME
            if here and nearest.wheels and here.segment is nearest.wheels.segment:
                offset, reach = between(to_planar(here.pose), to_planar(nearest.wheels.pose)), _NEAR
            if abs(nearest.stamp - stamp) <= reach:
                points = moved(np.append(nearest.scan.origin, nearest.scan.points), offset)
                self._intake.state.record(
                    KeyframeScan(key, complex(points[0]), points[1:].astype(np.complex64))
                )
