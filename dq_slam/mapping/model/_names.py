"""What a key says of its robot, its run and its stamp."""

from __future__ import annotations

import re
from collections.abc import Container, Iterable

from dq_slam.mapping.model._events import NewRun
from dq_slam.mapping.model._poses import SECOND
from dq_slam.mapping.model._settings import ROS_NAME

MAX_ROBOTS = 64

_RUN = re.compile(r"run([1-9][0-9]{0,8}):")
_BY_STAMP = re.compile(r"(?:(.+)/)?@([0-9]{1,10})(?:\.([0-9]{0,18}))?")


def run_of(key: str) -> int:
    """The number in a key such as `run2:robot1/42`, or 0 for a key of the present run."""
    match = key.startswith("run") and _RUN.match(key)
    return int(match[1]) if match else 0


def robot_of(key: str) -> str:
    """The robot of a key such as `robot1/42`. One with no such prefix has the robot ""."""
    if "/" not in key:
        return ""
    name = (key.partition(":")[2] if run_of(key) else key).rpartition("/")[0].lstrip("/")
    return name if len(name) <= 100 and ROS_NAME.fullmatch(name) else ""


def named_stamp(key: str) -> tuple[str, int] | None:
    """Return the robot and the stamp of a key such as `@12.5` or `robot1/@12.5`."""
    match = "@" in key and _BY_STAMP.fullmatch(key)
    if not match or run_of(key):
        return None
    robot, seconds, fraction = match.groups("")
    return robot, int(seconds) * SECOND + int(fraction.ljust(9, "0")[:9])


def prefixed(robot: str, name: str) -> str:
    """A key, frame or topic of one robot."""
    return f"{robot}/{name.lstrip('/')}" if robot else name


def stamp_key(robot: str, stamp: int) -> str:
    """The key of a robot's pose at a stamp."""
    return prefixed(robot, f"@{stamp // SECOND}.{stamp % SECOND:09d}")


def renamed(keys: Iterable[str], run: NewRun, landmarks: Container[str] = ()) -> list[str]:
    """Keys after a new run has begun. Landmarks keep theirs, so that they can tie it to the map."""
    return [
        key
        if run_of(key) or key in landmarks or robot_of(key) not in run.starts
        else f"run{run.number}:{key}"
        for key in keys
    ]
