"""Make keyframes and their edges from plain odometry, and find poses by their stamp."""

from __future__ import annotations

import numpy as np

from dq_slam.graph import GraphError
from dq_slam.mapping.model import (
    IDENTITY,
    Edge,
    EdgeKind,
    Floats,
    Mark,
    MatrixForm,
    Sample,
    Settings,
    apart,
    chain,
    inverse,
    is_near,
    prefixed,
    run_of,
    stamp_key,
)
from dq_slam.mapping.robots._history import SAME_TIME, Keyframe, OdometryHistory
from dq_slam.mapping.robots._resets import LOST_VARIANCE


class Keyframer:
    """Keyframes of one robot, named `0`, `1`, ... after its prefix."""

    def __init__(self, robot: str, history: OdometryHistory) -> None:
        self._robot, self._history = robot, history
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
        """Take a marked sample that the history has, and return its edge, if it has one."""
        if sample.mark not in (Mark.KEYFRAME, Mark.FIRST_KEYFRAME):
            return []
        last = self._last()
        keyframe = Keyframe(prefixed(self._robot, str(self._count)), sample.stamp, sample.pose)
        self._count += 1
        self._history.present.keyframes.append(keyframe)
        return [odometry_edge(last, keyframe, settings)] if last else []

    def pose_at(self, stamp: int, settings: Settings) -> tuple[str, list[Edge]]:
        """Return the key of the pose at a stamp, and the edge that ties it to a keyframe.

        Between keyframes that is a pose of its own, so a closure keeps its exact meaning.
        """
        segment = self._history.segment_at(stamp)
        last = segment and self._history.last_keyframe(segment, stamp)
        if not segment or not last:
            raise GraphError("it names a stamp from before the odometry began")
        if abs(stamp - last.stamp) <= SAME_TIME:
            return last.key, []
        run = f"run{run_of(last.key)}:" if run_of(last.key) else ""
        keyframe = Keyframe(run + stamp_key(self._robot, stamp), stamp, segment.buffer.at(stamp))
        return keyframe.key, [odometry_edge(last, keyframe, settings)]

    def _last(self) -> Keyframe | None:
        return self._history.last_keyframe(self._history.present)


def odometry_variances(motion: Floats, settings: Settings) -> np.ndarray:
    """(6,) of odometry over a motion: each keyframe's worth of it adds `keyframe_stddev`."""
    distance, angle = apart(motion, IDENTITY)
    steps = max(distance / settings.keyframe_distance, angle / settings.keyframe_angle)
    return steps * np.square(settings.keyframe_stddev)


def odometry_edge(
    first: Keyframe, second: Keyframe, settings: Settings, kind: EdgeKind = EdgeKind.MEASURED
) -> Edge:
    """The edge that the odometry gives between two keyframes of one epoch."""
    step, variances = chain(inverse(first.pose), second.pose), np.square(settings.keyframe_stddev)
    if kind is EdgeKind.BRIDGE:
        variances = np.maximum(variances, odometry_variances(step, settings))
    return _edge(first, second, variances, kind)


def lost_edge(first: Keyframe, second: Keyframe) -> Edge:
    """The edge across a loss of the odometry. It only keeps the robot in one component."""
    return _edge(first, second, np.repeat([LOST_VARIANCE, np.pi**2], 3), EdgeKind.BRIDGE)


def _edge(first: Keyframe, second: Keyframe, variances: np.ndarray, kind: EdgeKind) -> Edge:
    step = chain(inverse(first.pose), second.pose)
    covariance = tuple(np.diag(variances).ravel().tolist())
    ends, times = (first.key, second.key), (first.stamp, second.stamp)
    return Edge(*ends, second.stamp, times, step, covariance, MatrixForm.KEYFRAME, kind)
