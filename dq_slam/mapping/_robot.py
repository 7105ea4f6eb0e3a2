"""One robot: its frames, its odometry, and its keyframes along that."""

from __future__ import annotations

import logging
from collections import deque

from dq_slam.mapping._cdr import SECOND, Floats
from dq_slam.mapping._continuity import Continuity, LossDetector
from dq_slam.mapping._events import Event, Mark, Mount, NewRun, Sample
from dq_slam.mapping._frames import Frames
from dq_slam.mapping._keyframer import Keyframer, lost_edge
from dq_slam.mapping._messages import Edge, Odometry
from dq_slam.mapping._names import prefixed, renamed
from dq_slam.mapping._pairing import Pairing
from dq_slam.mapping._settings import Settings
from dq_slam.mapping._track import IDENTITY, chain, inverse, is_near
from dq_slam.mapping._trail import Place, Trail

_log = logging.getLogger("dq_slam")
_CAPACITY = 500_000  # odometry poses in a stretch, after which the older ones thin out
_STORED_APART = 3 * SECOND // 40  # a journal gets every pose of a 10 Hz lidar, and not many more
_MAX_UNMOUNTED = 2000  # odometry samples that wait for the chain to `keyframe_frame`
_REPLAYED = 0.05  # metres and radians within which a sample is one that was heard before
_LATE = SECOND // 10  # a sample that is further back than this shows that the clock went back
_LEAD_IN = 5 * SECOND  # of a looping bag, that the node may have missed the first time round
_JITTER = (0.5, 0.5)  # the same, within which odometry goes on after a late sample
_MOUNT_MOVED = 1e-3  # metres and radians


class Robot:
    """Its odometry is that of its topic, or else what TF has from the odometry's frame to it.

    Attributes:
        heard: The stamp of the latest odometry of this process, or None.
        frame: The odometry's frame, in which map -> odom ends.
        mount: The latest pose of `keyframe_frame` on the robot, or None if it is not known.
        reckoning: Its keyframes along their own edges, for sensors, while it has no odometry.
        is_repeating: Whether its odometry has leapt back, and is the same as it was then.
        losses: What its odometry says of itself.
        newest: The key of its newest keyframe in this run.
    """

    def __init__(self, name: str, settings: Settings, frames: Frames) -> None:
        self.name, self._frames, self._settings = name, frames, settings
        self.trail = Trail(_CAPACITY)
        makes_keyframes = settings.keyframes_from_odom and name in (settings.robots or ("",))
        self.keyframer = Keyframer(name, self.trail) if makes_keyframes else None
        self.pairing, self.reckoning = Pairing(name, self.trail), Trail(_CAPACITY)
        self.heard: int | None = None
        self.frame = self._own_frame(settings.odom_frame or "odom")
        self.mount: Floats | None = None if settings.keyframe_frame else IDENTITY
        self.newest: str | None = None
        self.has_topic = self.is_repeating = False
        self._child = ""  # as the topic names it
        self._continuity, self.losses = Continuity(), LossDetector()
        self._unmounted: deque[Odometry] = deque(maxlen=_MAX_UNMOUNTED)
        self._unstored: list[Sample] = []  # the end of a standstill, stored when the robot moves on
        self._stored_at = 0

    @property
    def base(self) -> str:
        """The robot's own frame: `base_frame`, or the odometry's child if keyframes are of that."""
        base = prefixed(self.name, self._settings.base_frame)
        if self._child and not (
            self._settings.keyframe_frame and self._frames.path(base, self.body)
        ):
            return self._child
        return base

    @property
    def body(self) -> str:
        """The frame that keyframes are poses of."""
        sensor = self._settings.keyframe_frame
        return prefixed(self.name, sensor) if sensor else self.base

    def unconnected(self) -> str:
        """Say what TF lacks, if odometry or keyframes cannot be used for want of a chain."""
        if self.mount is None:
            return f"TF never connected keyframe_frame {self.body} to {self.base}"
        if self._unmounted:
            return (
                f"TF never connected {self._unmounted[0].child[:60]} to {self.body}: set base_frame"
            )
        return ""

    def hear_topic(self, odometry: Odometry) -> None:
        """Take a good message of the odometry's topic."""
        if not self.has_topic:
            self._unmounted.clear()
        self.has_topic, self._child = True, odometry.child or self._child
        self.frame = self._own_frame(self._settings.odom_frame or odometry.frame or "odom")
        self._unmounted.append(odometry)

    def hear_transform(self, parent: str, child: str, stamp: int, pose: Floats) -> None:
        """Take a transform of /tf, which may be the odometry. KISS-ICP sends that inverted."""
        if not self.has_topic and self.frame in (parent, child):
            path = self._frames.path(self.frame, self.base)
            if path is None or child in (*path[0], *path[1]):
                if child == self.frame:
                    child, pose = parent, inverse(pose)
                self._unmounted.append(Odometry(self.name, stamp, self.frame, child, pose))

    def advance(self, settings: Settings) -> tuple[list[Edge], list[Event]]:
        """Follow the odometry that was heard. Return its edges, and what a journal needs of it."""
        edges: list[Edge] = []
        events: list[Event] = []
        while self._unmounted:
            _, stamp, _, child, pose, _ = self._unmounted[0]
            origin = self._frames.pose(child or self.base, self.body, stamp, exact=False)
            if origin is None and (self.has_topic or not self._frames.path(self.frame, self.body)):
                break
            if self.losses.accepts(self._unmounted.popleft()) and origin:
                edges += self._follow(stamp, chain(pose, origin), origin, settings, events)
        return edges, events

    def restore(self, sample: Sample, settings: Settings) -> list[Edge]:
        """Take a sample that a journal holds, and return its edge, if it has one."""
        self._continuity.follows(sample.stamp, sample.pose, self.mount or IDENTITY)
        return self._add(sample, settings, [])

    def restore_own(self, stamp: int) -> None:
        """Take a place that was made for a reading, where a journal names it."""
        stretch = self.trail.stretch_at(stamp) or self.trail.present
        if (
            stretch.track.stamps
            and not self.keyframer
            and not any(self.trail.places_before(stretch))
        ):
            self.pairing.add_own(stretch, stamp)

    def reckon(self, source: str, target: str, newest: str, stamp: int, pose: Floats) -> None:
        """Take the edge that brought its newest keyframe."""
        self.newest = newest
        settings = self._settings
        sensors = settings.gnss_topic or settings.imu_topic or settings.landmark_frames
        if self.trail.present.track.stamps or not sensors:
            return
        places = self.reckoning.present.places
        follows = bool(places) and places[-1].key in (source, target) and places[-1].key != newest
        step = pose if newest == target else inverse(pose)
        place = Place(newest, stamp, chain(places[-1].pose, step) if follows else IDENTITY)
        if not follows and len(places) == 1:
            self.reckoning = Trail(_CAPACITY)  # a lone place relates nothing
        self.reckoning.add(stamp, place.pose, not follows)
        self.reckoning.present.places.append(place)

    def mounted(self, stamp: int) -> list[Event]:
        """The mount of `keyframe_frame` at a keyframe's stamp, if that is news."""
        pose = self._frames.pose(self.base, self.body, stamp, exact=False)
        if pose is None or (self.mount and is_near(self.mount, pose, _MOUNT_MOVED, _MOUNT_MOVED)):
            return []
        self.mount = pose
        return [Mount(self.name, stamp, pose)]

    def new_run(self, run: NewRun) -> None:
        """Its keys get the run's prefix, and nothing ties the next ones to them."""
        for stretch in self.trail.stretches:
            keys = renamed((place.key for place in stretch.places), run)
            stretch.places = [p._replace(key=k) for p, k in zip(stretch.places, keys, strict=True)]
        self.trail.cut(run.starts[self.name])
        self.pairing, self.newest = Pairing(self.name, self.trail), None
        self.reckoning = Trail(_CAPACITY)
        if self.keyframer:
            self.keyframer.new_run()

    def _own_frame(self, frame: str) -> str:
        return frame if self.name in frame else prefixed(self.name, frame)

    def _follow(
        self, stamp: int, pose: Floats, origin: Floats, settings: Settings, stored: list[Event]
    ) -> list[Edge]:
        """Take a good sample. A loss before it is a reset, across which a weak edge leads."""
        follows, lost = self._follows(stamp, pose, origin), self.losses.was_lost
        self.losses.was_lost = False
        if follows is None:
            return []
        before = self.trail.present
        reset = bool(before.track.stamps) and (lost or not follows)
        if reset:
            cause = (
                "it says that it was lost" if lost else "its motion is impossible, or a reboot's"
            )
            _log.warning("%s started afresh: %s", self.frame, cause)
        mark = self.keyframer.mark(pose, reset, settings) if self.keyframer else Mark.RESET * reset
        edges = self._add(Sample(self.name, stamp, pose, mark), settings, stored)
        if (
            reset
            and follows
            and self.keyframer
            and (last := next(self.trail.places_before(before), None))
        ):
            edges.append(lost_edge(last, self.trail.present.places[-1]))
        return edges

    def _follows(self, stamp: int, pose: Floats, origin: Floats) -> bool | None:
        """Whether the robot can have moved to a new sample. None if that was heard before."""
        track, previous, self.heard = self.trail.present.track, self.heard, stamp
        follows = self._continuity.follows(stamp, pose, origin)
        if track.stamps and stamp <= track.stamps[-1]:
            first, last = track.stamps[0], track.stamps[-1]
            again = stamp >= first and is_near(track.at(stamp), pose, _REPLAYED, _REPLAYED)
            looping = not follows or (previous is not None and previous < first)
            if again or stamp > last - _LATE or (looping and first - _LEAD_IN < stamp < first):
                self.is_repeating |= not follows and stamp < last - SECOND
                return None
            follows &= not self.is_repeating  # it only began as before, so it was a reboot
        elif track.stamps and previous is not None and previous < track.stamps[-1]:
            follows = (follows and not self.is_repeating) or is_near(track.pose(-1), pose, *_JITTER)
        self.is_repeating = False
        return follows

    def _add(self, sample: Sample, settings: Settings, stored: list[Event]) -> list[Edge]:
        stretch, trail = self.trail.present, self.trail
        first = sample.mark == Mark.FIRST_KEYFRAME and any(trail.places_before(stretch))
        moved = trail.add(sample.stamp, sample.pose, first or sample.mark == Mark.RESET)
        if sample.mark == Mark.PLAIN and trail.present is stretch and not moved:
            self._unstored = [sample]
        elif (
            sample.mark != Mark.PLAIN
            or self._unstored
            or not 0 <= sample.stamp - self._stored_at < _STORED_APART
        ):
            stored += [*self._unstored, sample]
            self._unstored, self._stored_at = [], sample.stamp
        return self.keyframer.add(sample, settings) if self.keyframer else []
