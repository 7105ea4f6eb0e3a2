"""What the intake decides. The map follows from these events alone, and the journal stores them."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dq_slam.mapping.model._batch import EdgeBatch
from dq_slam.mapping.model._poses import Floats


class Mark(IntEnum):
    """What an odometry sample became. The journal stores these values."""

    PLAIN = 0
    KEYFRAME = 1
    FIRST_KEYFRAME = 2  # the odometry started afresh, so no edge leads to it
    RESET = 3  # the same, where a front end makes the keyframes


class Sample(NamedTuple):
    """One odometry pose, of the frame that the robot's keyframes are poses of."""

    robot: str
    stamp: int
    pose: Floats
    mark: int = Mark.PLAIN


class Revision(NamedTuple):
    """Edges are removed, or trusted."""

    ids: list[int]
    removed: bool
    by_user: bool  # or else their own source took them back, and may send them again


class NewRun(NamedTuple):
    """The keys so far get the prefix `run<number>:`."""

    number: int
    starts: dict[str, int]  # the robots whose keys those are, and the stamp at which each goes on


class Datum(NamedTuple):
    """The map's origin on the WGS 84 ellipsoid, in degrees and metres."""

    latitude: float
    longitude: float
    altitude: float  # NaN until a fix has had one; a later event then has it


class Mount(NamedTuple):
    """The pose of `keyframe_frame` on a robot, from a stamp on."""

    robot: str
    stamp: int
    pose: Floats


class KeyframeScan(NamedTuple):
    """What the lidar saw at a keyframe, in its frame. Positions are complex numbers."""

    key: str
    origin: complex
    points: np.ndarray  # complex64, in the order of the beams


Event = EdgeBatch | Sample | Revision | NewRun | Datum | Mount | KeyframeScan
