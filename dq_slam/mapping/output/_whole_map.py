"""All of a solution's poses, in their frames, sorted by robot and by time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dq_slam.algebra import between, compose, invert
from dq_slam.graph import has_edge
from dq_slam.mapping.model import Mount, Settings
from dq_slam.mapping.output._order import KeyTimes
from dq_slam.solver import Solution


class Trajectory(NamedTuple):
    """One robot's poses, oldest first: those in the map, or else in its newest component."""

    frame: str
    in_map: bool
    is_current: bool  # whether it ends at the newest keyframe of the robot's present run
    rows: np.ndarray  # (k,) indices in the solution
    stamps: np.ndarray  # (k,)
    poses: np.ndarray  # (k, 7) of the robot, also where keyframes are of a sensor


class WholeMap(NamedTuple):
    """Of a solution with n poses."""

    order: np.ndarray  # the keys that still have an edge, oldest first
    stamps: np.ndarray  # (n,)
    in_map: np.ndarray  # (n,)
    poses: np.ndarray  # (n, 7), in the map, or else as seen from the first key of their component
    firsts: dict[int, int]  # the first key of each component
    frames: dict[int, str]  # the frame of each component
    trajectories: dict[str, Trajectory]


def whole_map(
    solution: Solution,
    times: KeyTimes,
    is_placed: bool,
    mounts: Mapping[str, Sequence[Mount]],
    settings: Settings,
) -> WholeMap:
    """Put each component in the map's frame, or else in that of its own first key."""
    order = times.order()
    order = order[has_edge(solution.graph)[order]]
    component, in_map, poses = solution.piece, solution.in_map & is_placed, solution.poses
    components, rows = np.unique(component[order], return_index=True)
    firsts = dict(zip(components.tolist(), order[rows].tolist(), strict=True))
    frames = {
        number: settings.map_frame if in_map[key] else f"unmapped/{solution.keys[key]}"
        for number, key in firsts.items()
    }
    if len(loose := order[~in_map[order]]):
        origins, poses = order[rows][np.searchsorted(components, component[loose])], poses.copy()
        poses[loose] = between(poses[origins], poses[loose])
    whole = WholeMap(order, times.stamps(), in_map, poses, firsts, frames, {})
    for number, robot in enumerate(times.robots):
        own = order[times.owners[order] == number]
        if not len(own) or (settings.keyframe_frame and not mounts.get(robot)):
            continue
        tied = bool(in_map[own].any())
        rows = own[in_map[own] if tied else component[own] == component[own[-1]]]
        current = bool(rows[-1] == own[-1] and times.is_current(own[-1]))
        stamps = whole.stamps[rows]
        of_robot = unmounted(poses[rows], stamps, mounts.get(robot, ()), settings)
        frame = frames[component[rows[0]]]
        whole.trajectories[robot] = Trajectory(frame, tied, current, rows, stamps, of_robot)
    return whole


def mounted(stamps: np.ndarray, mounts: Sequence[Mount], settings: Settings) -> np.ndarray | None:
    """(k, 7) the pose of `keyframe_frame` on a robot at these stamps, if that is known."""
    if not settings.keyframe_frame or not mounts:
        return None
    mounts = sorted(mounts, key=lambda mount: mount.stamp)
    rows = np.searchsorted([mount.stamp for mount in mounts], stamps, "right") - 1
    poses = np.array([mount.pose for mount in mounts])[rows.clip(0)]
    poses[:, 2] *= not settings.planar
    return poses


def unmounted(
    poses: np.ndarray, stamps: np.ndarray, mounts: Sequence[Mount], settings: Settings
) -> np.ndarray:
    """The robot's (k, 7) poses, from those of its keyframes."""
    sensor = mounted(stamps, mounts, settings)
    return poses if sensor is None else compose(poses, invert(sensor))
