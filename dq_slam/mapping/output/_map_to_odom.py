"""What the node broadcasts for each robot, or why it cannot."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from dq_slam.mapping.intake import Intake
from dq_slam.mapping.model import IDENTITY, SECOND, Floats, chain, inverse, is_near
from dq_slam.mapping.output._snapshot import Snapshot
from dq_slam.mapping.robots import Keyframe, Robot, ScanPose, TfTree, Tracking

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


class MapToOdom:
    """Works out map -> odom by REP 105, or map -> base for a robot with no odometry."""

    def __init__(self) -> None:
        self._since: dict[str, float] = {}  # when each robot was first seen
        self._offsets: dict[str, Floats] = {}  # the pose of TF's odometry frame in the topic's

    def find(self, intake: Intake, snapshot: Snapshot, start_pose: Floats) -> Broadcast:
        """Every robot's transform, for a snapshot of the intake's edges."""
        children, warnings = {}, list[str]()
        for robot in intake.state.robots.values():
            self._since.setdefault(robot.name, intake.clock)
            try:
                if robot.withheld:
                    raise _WithheldError(robot.withheld)
                if robot.latest_stamp is None:
                    frame, pose = robot.base, self._base(robot, intake, snapshot)
                else:
                    _check_parent(robot.frame, intake, warnings)
                    warnings += _odometry_warnings(robot)
                    pose = _odometry_frame(robot, intake, snapshot, start_pose, warnings)
                    frame, pose = robot.frame, chain(pose, self._offset(robot, intake.tf))
                children[frame] = pose
            except _WithheldError as cause:
                warnings += cause.args
        frames = {
            name for robot in intake.state.robots.values() for name in (robot.frame, robot.base)
        }
        if not intake.settings.transform_publish_period:
            warnings = []
        return Broadcast(children, frozenset(frames), tuple(warnings))

    def _base(self, robot: Robot, intake: Intake, snapshot: Snapshot) -> Floats:
        if intake.clock - self._since[robot.name] < _DISCOVERY:
            raise _WithheldError
        if cause := robot.missing_transform():
            raise _WithheldError(cause)
        newest = snapshot.newest.get(robot.name)
        if newest is None:
            raise _WithheldError
        parent = intake.tf.parent(robot.base, -float("inf"))
        if parent not in (None, intake.settings.map_frame):
            raise _WithheldError(
                f"{robot.base} already has the parent {parent}, so it gets none from here. "
                "For map -> odom, set odom_frame or odom_topic to the robot's odometry"
            )
        if parent and intake.tf.parent(robot.base, intake.clock - _CLAIM):
            raise _WithheldError(_TWICE.format(parent, robot.base))
        for each in robot.scan_poses:
            if pose := _scan_in_map(each, intake, snapshot):
                return chain(pose, inverse(robot.mount or IDENTITY))
        if not newest.in_map or not newest.is_current:
            raise _WithheldError(_untied(robot))
        return tuple(newest.pose.tolist())

    def _offset(self, robot: Robot, tf: TfTree) -> Floats:
        """Listeners compose map -> odom with TF, which a filter may keep apart from the topic."""
        buffer = robot.history.present.buffer
        if robot.has_topic and tf.path(robot.frame, robot.body):
            for stamp in islice(reversed(buffer.stamps), 100):
                if pose := tf.pose(robot.frame, robot.body, stamp):
                    self._offsets[robot.name] = chain(buffer.at(stamp), inverse(pose))
                    break
        return self._offsets.get(robot.name, IDENTITY)


def _check_parent(frame: str, intake: Intake, warnings: list[str]) -> None:
    map_frame = intake.settings.map_frame
    if frame == map_frame:
        raise _WithheldError("the odometry's frame is map_frame: set odom_frame or map_frame")
    parent = intake.tf.parent(frame, intake.clock - _CLAIM)
    if parent == map_frame:
        warnings.append(_TWICE.format(parent, frame))
    elif parent is not None:
        raise _WithheldError(
            f"{frame} already has the parent {parent}, so it gets none from here. "
            "If that is KISS-ICP's, set its invert_odom_tf to false"
        )


def _odometry_frame(
    robot: Robot, intake: Intake, snapshot: Snapshot, start_pose: Floats, warnings: list[str]
) -> Floats:
    """The pose of the odometry's frame in the map, from the best source that there is."""
    segment, settings = robot.history.present, intake.settings
    for each in robot.scan_poses:
        if (
            each.odometry
            and each.epoch == segment.epoch
            and (pose := _scan_in_map(each, intake, snapshot))
        ):
            return chain(pose, inverse(each.odometry))
    for paired in robot.history.keyframes_before(segment, robot.latest_stamp), segment.keyframes:
        if found := _from_first_solved(paired, robot, intake, snapshot):
            return found[0]
    is_first_epoch = not segment.epoch and not intake.resumed
    unpaired = (
        Keyframe(*each, segment.buffer.at(each.stamp)) for each in reversed(robot.pairing.unpaired)
    )
    if is_first_epoch and (found := _from_first_solved(unpaired, robot, intake, snapshot)):
        stamps = segment.buffer.stamps
        if not stamps[0] - _CLOSE < found[1].stamp < stamps[-1] + _CLOSE:
            warnings.append(
                f"no keyframe's stamp lies within the odometry of {robot.frame}, "
                "so TF is right only if the robot stood still between them"
            )
        return found[0]
    is_new_map = not (intake.resumed or settings.localize_only or snapshot.has_map)
    if robot.name == (*settings.robots, "")[0] and is_new_map:
        # A planner needs the map frame before the robot has moved far enough to make an edge.
        start, earlier = segment.buffer.pose(0), robot.history.segments[0].buffer
        if is_first_epoch or is_near(earlier.pose(0), earlier.pose(-1), 0.01, 0.01):
            return chain(chain(start_pose, robot.mount or IDENTITY), inverse(start))
    if intake.resumed and not snapshot.size:
        raise _WithheldError("the journal's map has not been solved yet, so there is no TF")
    raise _WithheldError(_untied(robot))


def _from_first_solved(
    keyframes: Iterable[Keyframe], robot: Robot, intake: Intake, snapshot: Snapshot
) -> tuple[Floats, Keyframe] | None:
    """The odometry's frame by the first of these keyframes that is in the map, and that one."""
    for keyframe in islice(keyframes, _UNSOLVED):
        if pose := snapshot.pose_in_map(intake.state.index.rows.get(keyframe.key)):
            x, y, z, *turn = pose
            if intake.settings.planar and robot.mount:  # the plane has no height
                z += robot.mount[2]
            return chain((x, y, z, *turn), inverse(keyframe.pose)), keyframe
    return None


def _scan_in_map(scan: ScanPose, intake: Intake, snapshot: Snapshot) -> Floats | None:
    """A scan's pose in the map, once its keyframe has been solved."""
    if scan.key is None:
        return scan.pose
    keyframe = snapshot.pose_in_map(intake.state.index.rows.get(scan.key))
    return keyframe and chain(keyframe, scan.pose)


def _odometry_warnings(robot: Robot) -> Iterator[str]:
    if robot.resets.tracking is Tracking.LOST:
        yield f"{robot.frame} says that it is lost, so TF stays where it was"
    if robot.resets.is_replaying:
        yield (
            f"{robot.frame} has leapt back and repeats itself, so TF takes it for a looping bag; "
            "if the robot has rebooted, TF is wrong until it moves"
        )


def _untied(robot: Robot) -> str:
    name = robot.name or "the robot"
    if (
        not robot.history.present.epoch
        and robot.latest_stamp is not None
        and not robot.history.present.keyframes
    ):
        return f"no keyframe of {name} in the map has a stamp within its odometry, so it has no TF"
    cause = "its odometry was reset or a new run began, and " if robot.history.present.epoch else ""
    return f"{name} has no TF: {cause}no closure, fix or initialpose has tied it to the map yet"
