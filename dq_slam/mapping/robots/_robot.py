"""One robot: its frames, its odometry, and its keyframes along that."""

from __future__ import annotations

import logging
from collections import deque
from typing import NamedTuple

import numpy as np

from dq_slam.mapping.messages import Odometry
from dq_slam.mapping.model import (
    IDENTITY,
    SECOND,
    Edge,
    Event,
    Floats,
    Mark,
    Mount,
    NewRun,
    Sample,
    Settings,
    chain,
    inverse,
    is_near,
    prefixed,
    renamed,
)
from dq_slam.mapping.robots._history import Keyframe, OdometryHistory
from dq_slam.mapping.robots._keyframer import Keyframer, lost_edge
from dq_slam.mapping.robots._pairing import Pairing
from dq_slam.mapping.robots._resets import Motion, ResetDetector
from dq_slam.mapping.robots._tf_tree import TfTree

_log = logging.getLogger("dq_slam")
_CAPACITY = 500_000  # odometry poses in a segment, after which the older ones thin out
_RECENT = 2000  # the same where nothing refers to old ones; also of scans' poses
_STORED_APART = 3 * SECOND // 40  # a journal gets every pose of a 10 Hz lidar, and not many more
_MAX_UNMOUNTED = 2000  # odometry samples that wait for the chain to `keyframe_frame`
_MOUNT_MOVED = 1e-3  # metres and radians
_CAUSES = {
    Motion.RECOVERED: "it says that it was lost",
    Motion.RESET: "its motion is impossible, or a reboot's",
}


class ScanPose(NamedTuple):
    """Where a matched scan puts a robot."""

    key: str | None  # the keyframe that `pose` is given in, or None for the map
    stamp: int
    pose: Floats
    odometry: Floats | None  # at the stamp
    epoch: int  # of that odometry
    covariance: np.ndarray | None  # (6, 6) in the map's axes, if the pose is in the map


class Robot:
    """One robot. Its odometry is that of its topic, or else what /tf has from `frame` to it.

    Attributes:
        frame: The odometry's frame, in which map -> odom ends.
        mount: The latest pose of `keyframe_frame` on the robot, or None if it is not known.
        history: Its odometry, and its keyframes along that.
        edge_history: The same from its edges, to which readings refer while it has no odometry.
        keyframer: What makes its keyframes, or None if a front end does and `pairing` follows them.
        newest: The key of its newest keyframe in this run.
        runs: How many new runs it has begun.
        scan_poses: Those of its latest scans, newest first.
        withheld: Why the laser front end allows it no TF, or "".
        unscanned: The key and the stamp of each keyframe that has yet to be given a scan to draw.
    """

    def __init__(self, name: str, settings: Settings, tf: TfTree) -> None:
        self.name, self._tf, self._settings = name, tf, settings
        capacity = _RECENT if settings.localize_only else _CAPACITY
        self.history, self.edge_history = OdometryHistory(capacity), OdometryHistory(_CAPACITY)
        makes_keyframes = settings.makes_keyframes and name in (settings.robots or ("",))
        self.keyframer = Keyframer(name, self.history) if makes_keyframes else None
        self.pairing, self.resets = Pairing(name, self.history), ResetDetector()
        self.frame = self._own_frame(settings.odom_frame or "odom")
        self.mount: Floats | None = None if settings.keyframe_frame else IDENTITY
        self.newest: str | None = None
        self.has_topic, self._child = False, ""  # the latter as the topic names it
        self._unmounted: deque[Odometry] = deque(maxlen=_MAX_UNMOUNTED)
        self._unstored: list[Sample] = []  # the end of a standstill, stored when the robot moves on
        self._stored_at, self.runs, self.withheld = 0, 0, ""
        self.scan_poses: deque[ScanPose] = deque(maxlen=_RECENT)
        self.unscanned: deque[tuple[str, int]] = deque(maxlen=_RECENT)

    @property
    def latest_stamp(self) -> int | None:
        """The stamp of the last odometry that this process has followed, or None."""
        return self.resets.latest_stamp

    @property
    def base(self) -> str:
        """The robot's own frame: `base_frame`, or the odometry's child if keyframes are of that."""
        base = prefixed(self.name, self._settings.base_frame)
        if self._child and not (self._settings.keyframe_frame and self._tf.path(base, self.body)):
            return self._child
        return base

    @property
    def body(self) -> str:
        """The frame that keyframes are poses of."""
        sensor = self._settings.keyframe_frame
        return prefixed(self.name, sensor) if sensor else self.base

    def missing_transform(self) -> str:
        """Say what TF lacks, if odometry or keyframes cannot be used for want of a chain."""
        if self.mount is None:
            return f"TF never connected keyframe_frame {self.body} to {self.base}"
        if self._unmounted:
            return (
                f"TF never connected {self._unmounted[0].child[:60]} to {self.body}: set base_frame"
            )
        return ""

    def receive_odometry(self, odometry: Odometry) -> None:
        """Take a good message of the odometry's topic."""
        if not self.has_topic:
            self._unmounted.clear()
        self.has_topic, self._child = True, odometry.child or self._child
        self.frame = self._own_frame(self._settings.odom_frame or odometry.frame or "odom")
        self._unmounted.append(odometry)

    def receive_transform(self, parent: str, child: str, stamp: int, pose: Floats) -> None:
        """Take a transform of /tf, which may be the odometry. KISS-ICP sends that inverted."""
        if not self.has_topic and self.frame in (parent, child):
            path = self._tf.path(self.frame, self.base)
            if path is None or child in (*path[0], *path[1]):
                if child == self.frame:
                    child, pose = parent, inverse(pose)
                self._unmounted.append(Odometry(self.name, stamp, self.frame, child, pose))

    def advance(self, settings: Settings) -> tuple[list[Edge], list[Sample]]:
        """Follow the odometry that has come. Return its edges, and the samples for the journal."""
        edges, stored = list[Edge](), list[Sample]()
        while self._unmounted:
            _, stamp, _, child, pose, _ = self._unmounted[0]
            origin = self._tf.pose(child or self.base, self.body, stamp, exact=False)
            if origin is None and (self.has_topic or not self._tf.path(self.frame, self.body)):
                break
            if self.resets.has_pose(self._unmounted.popleft()) and origin:
                pose = chain(pose, origin)
                motion = self.resets.classify(stamp, pose, origin, self.history.present.buffer)
                edges += self._follow(motion, stamp, pose, settings, stored)
        return edges, stored

    def restore(self, sample: Sample, settings: Settings) -> list[Edge]:
        """Take a sample that a journal holds, and return its edge, if it has one."""
        self.resets.restore(sample.stamp, sample.pose, self.mount or IDENTITY)
        self._record(sample)
        return self.keyframer.add(sample, settings) if self.keyframer else []

    def restore_own(self, stamp: int) -> None:
        """Take a keyframe that was made for a reading, where a journal names it."""
        segment = self.history.segment_at(stamp) or self.history.present
        if segment.buffer.stamps and not self.keyframer and not self.history.last_keyframe(segment):
            self.pairing.add_own(segment, stamp)

    def follow_edge(self, edge: Edge, newest: str) -> None:
        """Take the edge that brought the robot's newest keyframe."""
        self.newest, settings, stamp = newest, self._settings, max(edge.times)
        sensors = settings.gnss_topic or settings.imu_topic or settings.landmark_frames
        if self.history.present.buffer.stamps or not sensors:
            return
        keyframes = self.edge_history.present.keyframes
        follows = bool(keyframes) and keyframes[-1].key in edge[:2] and keyframes[-1].key != newest
        step = edge.pose if newest == edge.target else inverse(edge.pose)
        keyframe = Keyframe(newest, stamp, chain(keyframes[-1].pose, step) if follows else IDENTITY)
        if not follows and len(keyframes) == 1:
            self.edge_history = OdometryHistory(_CAPACITY)  # a lone keyframe relates nothing
        self.edge_history.add(stamp, keyframe.pose, not follows)
        self.edge_history.present.keyframes.append(keyframe)

    def new_mount(self, stamp: int) -> list[Event]:
        """The mount of `keyframe_frame` at a keyframe's stamp, if that is news."""
        pose = self._tf.pose(self.base, self.body, stamp, exact=False)
        if pose is None or (self.mount and is_near(self.mount, pose, _MOUNT_MOVED, _MOUNT_MOVED)):
            return []
        self.mount = pose
        return [Mount(self.name, stamp, pose)]

    def new_run(self, run: NewRun) -> None:
        """Give the robot's keys the run's prefix. Nothing ties the next ones to them."""
        for segment in self.history.segments:
            keys = renamed((keyframe.key for keyframe in segment.keyframes), run)
            segment.keyframes = [
                p._replace(key=k) for p, k in zip(segment.keyframes, keys, strict=True)
            ]
        self.runs, self.scan_poses = self.runs + 1, deque(maxlen=_RECENT)
        self.unscanned = deque(
            ((renamed([key], run)[0], at) for key, at in self.unscanned), _RECENT
        )
        self.history.cut(run.starts[self.name])
        self.pairing, self.newest = Pairing(self.name, self.history), None
        self.edge_history = OdometryHistory(_CAPACITY)
        if self.keyframer:
            self.keyframer.new_run()

    def _own_frame(self, frame: str) -> str:
        """A frame such as `robot1/odom` or `robot1_odom` has the robot's name already."""
        words, name = (f"/{each.replace('_', '/')}/" for each in (frame, self.name))
        return frame if name in words and name != words else prefixed(self.name, frame)

    def _follow(
        self, motion: Motion, stamp: int, pose: Floats, settings: Settings, stored: list[Sample]
    ) -> list[Edge]:
        """Record a classified sample, and return the edges of the keyframe that it makes."""
        if motion is Motion.REPLAYED:
            return []
        if reset := motion is not Motion.CONTINUOUS:
            _log.warning("%s started afresh: %s", self.frame, _CAUSES[motion])
        before = self.history.present
        mark = self.keyframer.mark(pose, reset, settings) if self.keyframer else Mark.RESET * reset
        stored += self._record(sample := Sample(self.name, stamp, pose, mark))
        if not self.keyframer:
            return []
        edges = self.keyframer.add(sample, settings)
        if motion is Motion.RECOVERED and (last := self.history.last_keyframe(before)):
            edges.append(lost_edge(last, self.history.present.keyframes[-1]))
        return edges

    def _record(self, sample: Sample) -> list[Sample]:
        """Add a sample to the history. Return those that the journal, which is thinned, needs."""
        history, segment, plain = self.history, self.history.present, sample.mark == Mark.PLAIN
        first = sample.mark == Mark.FIRST_KEYFRAME and bool(history.last_keyframe(segment))
        moved = history.add(sample.stamp, sample.pose, first or sample.mark == Mark.RESET)
        if plain and history.present is segment and not moved:
            self._unstored = [sample]
            return []
        if plain and not self._unstored and 0 <= sample.stamp - self._stored_at < _STORED_APART:
            return []
        stored, self._unstored, self._stored_at = [*self._unstored, sample], [], sample.stamp
        return stored
