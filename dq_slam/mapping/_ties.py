"""Relate the robot's pose at any stamp to a keyframe, by the odometry between them."""

from __future__ import annotations

from typing import NamedTuple

from dq_slam.mapping._cdr import Floats
from dq_slam.mapping._robot import Robot
from dq_slam.mapping._track import IDENTITY, chain, inverse
from dq_slam.mapping._trail import Place, Stretch, Trail

LATENCY = 1.0  # seconds that a front end may take to send a keyframe, or odometry to arrive


class Tie(NamedTuple):
    """A pose, as seen from a keyframe."""

    key: str
    stamp: int  # the keyframe's
    motion: Floats
    odometry: Floats  # at the pose
    stretch: Stretch


def tie(robot: Robot, stamp: int, waited: float, patience: float) -> Tie | None:
    """Tie a stamp to the last keyframe before it, or return None if it has to wait.

    The choice does not depend on the order in which topics are heard, so a bag gives the same.
    """
    trail = robot.trail
    if not trail.present.track.stamps:
        return _between_keyframes(robot.reckoning, stamp) if waited >= LATENCY else None
    stretch = None if trail.is_ahead(stamp) else trail.stretch_at(stamp)
    if stretch is None or not stretch.knows(stamp):
        return None
    place, places = next(trail.places_before(stretch, stamp), None), stretch.places
    settled = robot.keyframer or (places and places[-1].stamp >= stamp) or waited >= LATENCY
    if place is None and places:
        place = places[0]
    elif place is None and waited > patience and not robot.keyframer:
        place = robot.pairing.add_own(stretch, stamp)
    return _tied(stretch, place, stamp) if place and settled else None


def tie_now(robot: Robot, stamp: int, waited: float) -> Tie | None:
    """Tie the robot's present pose. A stamp that the present odometry has says when that was."""
    trail, stretch = robot.trail, robot.trail.present
    if robot.heard is None:
        ready = robot.newest and waited >= LATENCY
        return Tie(str(robot.newest), stamp, IDENTITY, IDENTITY, stretch) if ready else None
    if not stretch.knows(stamp):
        if waited < LATENCY:
            return None
        stamp = robot.heard
    place = next(trail.places_before(stretch, stamp), None) or next(iter(stretch.places), None)
    if place is None and not robot.keyframer:
        place = robot.pairing.add_own(stretch, stamp)
    return place and _tied(stretch, place, stamp)


def _between_keyframes(trail: Trail, stamp: int) -> Tie | None:
    """Without odometry, the edge between the keyframes on each side is interpolated."""
    stretch = trail.stretch_at(stamp)
    place = stretch and next(trail.places_before(stretch, stamp), None)
    return _tied(stretch, place, stamp) if stretch and place and stretch.knows(stamp) else None


def _tied(stretch: Stretch, place: Place, stamp: int) -> Tie:
    pose = stretch.track.at(stamp)
    return Tie(place.key, place.stamp, chain(inverse(place.pose), pose), pose, stretch)
