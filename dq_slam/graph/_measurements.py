"""Position fixes, gravity and sightings of points, each checked and turned into an edge."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.graph import _limits
from dq_slam.graph._edges import NO_KEY, CheckedEdges, find_map_targets, normalise_poses, refuse
from dq_slam.graph._information import from_covariances
from dq_slam.graph._validation import (
    GraphError,
    Key,
    as_keys,
    as_rows,
    find_faults,
    find_key_faults,
    find_value_faults,
)

# Seconds over which a receiver's errors are correlated. Chosen on three drives with ground truth.
GNSS_CORRELATION_TIME = 60.0


def check_fixes(
    keys: Iterable[Key],
    positions: ArrayLike,
    covariances: ArrayLike | None,
    lever_arm: ArrayLike,
    stamps: ArrayLike | None,
    planar: bool,
    map_frame: str | None,
) -> CheckedEdges:
    """Edges from the map, with no rotation information, to a point on each pose."""
    targets = as_keys(keys)
    sources = [NO_KEY] * len(targets)
    poses, matrices = _embed(positions, covariances, len(targets))
    arm = as_rows(lever_arm, 3, (), "lever_arm")
    if not (np.abs(arm) <= _limits.MAX_TRANSLATION).all():
        raise GraphError(f"lever_arm: expected three finite numbers, got {arm.tolist()}")
    faults = find_value_faults(poses, matrices) | find_key_faults(targets)
    correlations = None
    if stamps is not None:
        times = as_rows(stamps, len(targets), (), "stamps") / GNSS_CORRELATION_TIME
        untimed = np.flatnonzero(~np.isfinite(times)).tolist()
        faults |= dict.fromkeys(untimed, "NaN or infinity in the stamp")
        correlations = np.column_stack([times, np.ones(len(times))])
    refuse("fix", sources, targets, _of_positions(faults | find_map_targets(targets, map_frame)))
    arm = arm * [1, 1, not planar]
    arms = np.tile(arm, (len(targets), 1)) if arm.any() else None
    arrays = _converted(poses, matrices, planar)
    return CheckedEdges(sources, targets, *arrays, arms, correlations=correlations, noun="fix")


def check_gravity(
    keys: Iterable[Key], up: ArrayLike, stddev: ArrayLike, planar: bool, map_frame: str | None
) -> CheckedEdges:
    """Edges from the map that measure only the vertical. In the plane they have no information."""
    targets, noun = as_keys(keys), "gravity measurement"
    count, sources = len(targets), [NO_KEY] * len(targets)
    vectors = as_rows(up, count, (3,), "up")
    shared = np.isscalar(stddev) or getattr(stddev, "shape", None) == ()
    angles = as_rows([stddev] * count if shared else stddev, count, (), "stddev")  # type: ignore[arg-type]
    largest = np.abs(vectors).max(axis=1, keepdims=True)
    faults: dict[int, str] = {}
    for holds, cause in [
        (angles >= _limits.MAX_INFORMATION**-0.5, "expected a positive stddev"),
        (largest > 0, "the upward direction is zero"),
        (np.isfinite(largest), "NaN or infinity in the upward direction"),
    ]:
        faults |= dict.fromkeys(np.flatnonzero(~holds).tolist(), cause)
    faults |= find_key_faults(targets) | find_map_targets(targets, map_frame)
    refuse(noun, sources, targets, faults)

    measured, information = np.zeros((count, 7)), np.zeros((count, 6, 6))
    measured[:, 6], repaired = 1.0, np.zeros(count, dtype=bool)
    if planar:
        return CheckedEdges(sources, targets, measured, information, repaired, noun=noun)
    axes = vectors / largest
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    # Any orientation with this vertical would do. This is the least rotation that has it.
    tilt = np.arctan2(np.hypot(axes[:, 0], axes[:, 1]), axes[:, 2]) / 2
    bearing = np.arctan2(axes[:, 1], axes[:, 0])
    measured[:, 3], measured[:, 4] = np.sin(tilt) * np.sin(bearing), -np.sin(tilt) * np.cos(bearing)
    measured[:, 6] = np.cos(tilt)
    across = np.eye(3) - axes[:, :, None] * axes[:, None, :]
    information[:, 3:, 3:] = across * angles[:, None, None] ** -2
    return CheckedEdges(
        sources, targets, measured, information, repaired, free_axes=axes, noun=noun
    )


def check_points(
    keys: Iterable[Key],
    landmarks: Iterable[Key],
    positions: ArrayLike,
    covariances: ArrayLike | None,
    planar: bool,
    map_frame: str | None,
) -> CheckedEdges:
    """Edges with no rotation information, from poses to point landmarks."""
    sources, targets = as_keys(keys), as_keys(landmarks, "landmarks")
    if len(targets) != len(sources):
        raise GraphError(f"expected as many landmarks as keys ({len(sources)}), got {len(targets)}")
    poses, matrices = _embed(positions, covariances, len(sources))
    faults = find_faults(sources, targets, poses, matrices) | find_map_targets(targets, map_frame)
    refuse("point", sources, targets, _of_positions(faults))
    sources = [NO_KEY if key == map_frame else key for key in sources]
    arrays = _converted(poses, matrices, planar)
    return CheckedEdges(sources, targets, *arrays, to_points=True, noun="point")


def position_information(covariances: np.ndarray, planar: bool) -> tuple[np.ndarray, np.ndarray]:
    """Do `from_covariances` to (m, 6, 6) matrices of which only the position block is stated."""
    stated = covariances.any(axis=(1, 2), keepdims=True)  # all zero is the default, and no repair
    covariances = covariances + stated * np.diag([0, 0, 0, 1.0, 1, 1])
    information, repaired = from_covariances(covariances, planar)
    information[:, 3:] = information[:, :, 3:] = 0.0
    return information, repaired


def _embed(
    positions: ArrayLike, covariances: ArrayLike | None, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Positions as (m, 7) poses with no rotation, and their covariances within 6x6 matrices."""
    poses, matrices = np.zeros((count, 7)), np.zeros((count, 6, 6))
    poses[:, :3], poses[:, 6] = as_rows(positions, count, (3,), "positions"), 1.0
    if covariances is not None:
        matrices[:, :3, :3] = as_rows(covariances, count, (3, 3), "covariances")
    return poses, matrices


def _converted(
    poses: np.ndarray, covariances: np.ndarray, planar: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return normalise_poses(poses, planar), *position_information(covariances, planar)


def _of_positions(faults: dict[int, str]) -> dict[int, str]:
    return {index: cause.replace("pose", "position") for index, cause in faults.items()}
