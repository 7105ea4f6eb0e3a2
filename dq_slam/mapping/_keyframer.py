"""Make keyframes and their edges from plain odometry, and find poses by their stamp."""

from __future__ import annotations

import numpy as np

from dq_slam.graph import GraphError
from dq_slam.mapping._cdr import Floats
from dq_slam.mapping._continuity import LOST_VARIANCE
from dq_slam.mapping._events import Mark, Sample
from dq_slam.mapping._messages import Edge, EdgeKind, MatrixForm
from dq_slam.mapping._names import prefixed, run_of, stamp_key
from dq_slam.mapping._settings import Settings
from dq_slam.mapping._track import IDENTITY, apart, chain, inverse, is_near
from dq_slam.mapping._trail import SAME_TIME, Place, Trail


class Keyframer:
    """Keyframes of one robot, named `0`, `1`, ... after its prefix."""

    def __init__(self, robot: str, trail: Trail) -> None:
        self._robot, self._trail = robot, trail
        self._count = 0

    def new_run(self) -> None:
        """Number the keyframes from 0 again."""
        self._count = 0

    def mark(self, pose: Floats, reset: bool, settings: Settings) -> Mark:
        """Say what a new sample is to become."""
        last = self._last()
        if reset or last is None:
            return Mark.FIRST_KEYFRAME
        near = is_near(last.pose, pose, settings.keyframe_distance, settings.keyframe_angle)
        return Mark.PLAIN if near else Mark.KEYFRAME

    def add(self, sample: Sample, settings: Settings) -> list[Edge]:
        """Take a marked sample that the trail has, and return its edge, if it has one."""
        if sample.mark not in (Mark.KEYFRAME, Mark.FIRST_KEYFRAME):
            return []
        last = self._last()
        place = Place(prefixed(self._robot, str(self._count)), sample.stamp, sample.pose)
        self._count += 1
        self._trail.present.places.append(place)
        return [odometry_edge(last, place, settings)] if last else []

    def pose_at(self, stamp: int, settings: Settings) -> tuple[str, list[Edge]]:
        """Return the key of the pose at a stamp, and the edge that ties it to a keyframe.

        Between keyframes that is a pose of its own, so a closure keeps its exact meaning.
        """
        stretch = self._trail.stretch_at(stamp)
        last = stretch and next(self._trail.places_before(stretch, stamp), None)
        if not stretch or not last:
            raise GraphError("it names a stamp from before the odometry began")
        if abs(stamp - last.stamp) <= SAME_TIME:
            return last.key, []
        run = f"run{run_of(last.key)}:" if run_of(last.key) else ""
        place = Place(run + stamp_key(self._robot, stamp), stamp, stretch.track.at(stamp))
        return place.key, [odometry_edge(last, place, settings)]

    def _last(self) -> Place | None:
        return next(self._trail.places_before(self._trail.present), None)


def odometry_variances(motion: Floats, settings: Settings) -> np.ndarray:
    """(6,) of odometry over a motion: each keyframe's worth of it adds `keyframe_stddev`."""
    distance, angle = apart(motion, IDENTITY)
    steps = max(distance / settings.keyframe_distance, angle / settings.keyframe_angle)
    return steps * np.square(settings.keyframe_stddev)


def odometry_edge(
    first: Place, second: Place, settings: Settings, kind: EdgeKind = EdgeKind.MEASURED
) -> Edge:
    """The edge that the odometry gives between two places of one epoch."""
    step, variances = chain(inverse(first.pose), second.pose), np.square(settings.keyframe_stddev)
    if kind is EdgeKind.BRIDGE:
        variances = np.maximum(variances, odometry_variances(step, settings))
    return _edge(first, second, variances, kind)


def lost_edge(first: Place, second: Place) -> Edge:
    """The same across a loss of the odometry. It only keeps the robot in one component."""
    return _edge(first, second, np.repeat([LOST_VARIANCE, np.pi**2], 3), EdgeKind.BRIDGE)


def _edge(first: Place, second: Place, variances: np.ndarray, kind: EdgeKind) -> Edge:
    step = chain(inverse(first.pose), second.pose)
    covariance = tuple(np.diag(variances).ravel().tolist())
    ends, times = (first.key, second.key), (first.stamp, second.stamp)
    return Edge(*ends, second.stamp, times, step, covariance, MatrixForm.KEYFRAME, kind)
