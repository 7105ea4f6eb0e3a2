"""What the node broadcasts for each robot, or why it cannot."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

from dq_slam.mapping._cdr import SECOND, Floats
from dq_slam.mapping._estimate import Snapshot
from dq_slam.mapping._frames import Frames
from dq_slam.mapping._intake import Intake
from dq_slam.mapping._robot import Robot
from dq_slam.mapping._track import IDENTITY, chain, inverse, is_near
from dq_slam.mapping._trail import Place

_DISCOVERY = 3.5  # seconds that other nodes get to claim a frame; finding one can take three
_CLAIM = 3.0  # seconds for which a transform on /tf counts as still being broadcast
_UNSOLVED = 20_000  # keyframes that are searched for one that a solve has had
_TWICE = "another node broadcasts {} -> {} too: turn one of them off"
_CLOSE = SECOND // 5  # a keyframe that is so near to the odometry is paired with no warning


class Broadcast(NamedTuple):
    """The map frame's children. Nothing changes it, so any thread may read it."""

    children: dict[str, Floats]
    reserved: frozenset[str]  # frames that a key must not give a second parent
    warnings: tuple[str, ...]


NOTHING = Broadcast({}, frozenset(), ())


class _WithheldError(Exception):
    """A robot gets no transform. The message, if there is one, says why."""


class Corrections:
    """By REP 105: map -> odom, or map -> base for a robot with no odometry."""

    def __init__(self) -> None:
        self._since: dict[str, float] = {}  # when each robot was first seen
        self._offsets: dict[str, Floats] = {}  # the pose of TF's odometry frame in the topic's

    def find(self, intake: Intake, snapshot: Snapshot, home: Floats) -> Broadcast:
        """Work them out for a snapshot of the intake's edges. The robot starts at `home`."""
        children, warnings = {}, list[str]()
        for robot in intake.book.robots.values():
            self._since.setdefault(robot.name, intake.clock)
            try:
                if robot.heard is None:
                    frame, pose = robot.base, self._base(robot, intake, snapshot)
                else:
                    _check_parent(robot.frame, intake, warnings)
                    pose = _odometry(robot, intake, snapshot, home, warnings)
                    frame, pose = robot.frame, chain(pose, self._offset(robot, intake.frames))
                children[frame] = pose
            except _WithheldError as cause:
                warnings += cause.args
        frames = {
            name for robot in intake.book.robots.values() for name in (robot.frame, robot.base)
        }
        if not intake.settings.transform_publish_period:
            warnings = []
        return Broadcast(children, frozenset(frames), tuple(warnings))

    def _base(self, robot: Robot, intake: Intake, snapshot: Snapshot) -> Floats:
        if intake.clock - self._since[robot.name] < _DISCOVERY:
            raise _WithheldError
        if cause := robot.unconnected():
            raise _WithheldError(cause)
        trajectory = snapshot.trajectories.get(robot.name)
        if trajectory is None:
            raise _WithheldError
        parent = intake.frames.parent(robot.base, -float("inf"))
        if parent not in (None, intake.settings.map_frame):
            raise _WithheldError(
                f"{robot.base} already has the parent {parent}, so it gets none from here. "
                "For map -> odom, set odom_frame or odom_topic to the robot's odometry"
            )
        if parent and intake.frames.parent(robot.base, intake.clock - _CLAIM):
            raise _WithheldError(_TWICE.format(parent, robot.base))
        if not trajectory.in_map or not trajectory.is_current:
            raise _WithheldError(_untied(robot))
        return tuple(trajectory.poses[-1].tolist())

    def _offset(self, robot: Robot, frames: Frames) -> Floats:
        """Listeners compose map -> odom with TF, which a filter may keep apart from the topic."""
        track = robot.trail.present.track
        if robot.has_topic and frames.path(robot.frame, robot.body):
            for stamp in islice(reversed(track.stamps), 100):
                if pose := frames.pose(robot.frame, robot.body, stamp):
                    self._offsets[robot.name] = chain(track.at(stamp), inverse(pose))
                    break
        return self._offsets.get(robot.name, IDENTITY)


def _check_parent(frame: str, intake: Intake, warnings: list[str]) -> None:
    map_frame = intake.settings.map_frame
    if frame == map_frame:
        raise _WithheldError("the odometry's frame is map_frame: set odom_frame or map_frame")
    parent = intake.frames.parent(frame, intake.clock - _CLAIM)
    if parent == map_frame:
        warnings.append(_TWICE.format(parent, frame))
    elif parent is not None:
        raise _WithheldError(
            f"{frame} already has the parent {parent}, so it gets none from here. "
            "If that is KISS-ICP's, set its invert_odom_tf to false"
        )


def _odometry(
    robot: Robot, intake: Intake, snapshot: Snapshot, home: Floats, warnings: list[str]
) -> Floats:
    """The pose of the odometry's frame in the map."""
    trail, stretch, settings = robot.trail, robot.trail.present, intake.settings

    def from_newest(places: Iterable[Place]) -> tuple[Floats, Place] | None:
        for place in islice(places, _UNSOLVED):
            row = intake.book.ledger.rows.get(place.key, len(snapshot.poses))
            if row < len(snapshot.poses) and snapshot.in_map[row]:
                x, y, z, *turn = snapshot.poses[row].tolist()
                z += robot.mount[2] if settings.planar and robot.mount else 0  # the plane has none
                return chain((x, y, z, *turn), inverse(place.pose)), place
        return None

    if robot.losses.is_lost:
        warnings.append(f"{robot.frame} says that it is lost, so TF stays where it was")
    if robot.is_repeating:
        warnings.append(
            f"{robot.frame} has leapt back and repeats itself, so TF takes it for a looping bag; "
            "if the robot has rebooted, TF is wrong until it moves"
        )
    if found := from_newest(trail.places_before(stretch, robot.heard)):
        return found[0]
    if found := from_newest(stretch.places):
        return found[0]
    is_first_epoch = not stretch.epoch and not intake.resumed
    nearest = (
        Place(*each, stretch.track.at(each.stamp)) for each in reversed(robot.pairing.unpaired)
    )
    if is_first_epoch and (found := from_newest(nearest)):
        stamps = stretch.track.stamps
        if not stamps[0] - _CLOSE < found[1].stamp < stamps[-1] + _CLOSE:
            warnings.append(
                f"no keyframe's stamp lies within the odometry of {robot.frame}, "
                "so TF is right only if the robot stood still between them"
            )
        return found[0]
    if robot.name == (*settings.robots, "")[0] and not intake.resumed and not snapshot.in_map.any():
        # A planner needs the map frame before the robot has moved far enough to make an edge.
        start, earlier = stretch.track.pose(0), trail.stretches[0].track
        if is_first_epoch or is_near(earlier.pose(0), earlier.pose(-1), 0.01, 0.01):
            return chain(chain(home, robot.mount or IDENTITY), inverse(start))
    if intake.resumed and not len(snapshot.poses):
        raise _WithheldError("the journal's map has not been solved yet, so there is no TF")
    raise _WithheldError(_untied(robot))


def _untied(robot: Robot) -> str:
    name = robot.name or "the robot"
    if not robot.trail.present.epoch and robot.heard is not None and not robot.trail.present.places:
        return f"no keyframe of {name} in the map has a stamp within its odometry, so it has no TF"
    cause = "its odometry was reset or a new run began, and " if robot.trail.present.epoch else ""
    return f"{name} has no TF: {cause}no closure, fix or initialpose has tied it to the map yet"
