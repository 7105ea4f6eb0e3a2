"""What a robot's other sensors measure along true poses, as arguments for a `Backend`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.algebra import rotation_matrix


def gnss_fixes(
    truth: np.ndarray,
    keys: np.ndarray,
    stddev: float,
    rng: np.random.Generator,
    lever_arm: ArrayLike = (0, 0, 0),
) -> dict[str, Any]:
    """For `add_fixes`: the positions of an antenna on some of the (n, 7) poses."""
    positions = truth[keys, :3] + rotation_matrix(truth[keys]) @ np.asarray(lever_arm, dtype=float)
    return {"keys": keys, **_noisy(positions, stddev, rng), "lever_arm": lever_arm}


def gravity_readings(
    truth: np.ndarray, keys: np.ndarray, stddev: float, rng: np.random.Generator
) -> dict[str, Any]:
    """For `add_gravity`: an accelerometer at rest on some of the (n, 7) poses."""
    up = rotation_matrix(truth[keys])[:, 2] + rng.normal(0, stddev, (len(keys), 3))
    return {"keys": keys, "up": 9.81 * up, "stddev": stddev}


def point_sightings(
    truth: np.ndarray, points: np.ndarray, reach: float, stddev: float, rng: np.random.Generator
) -> dict[str, Any]:
    """For `add_points`: each of the (l, 3) points, named p0, p1, ..., from every pose in reach."""
    offsets = points - truth[:, None, :3]
    keys, seen = np.nonzero(np.linalg.norm(offsets, axis=2) < reach)
    positions = np.einsum("mji,mj->mi", rotation_matrix(truth[keys]), offsets[keys, seen])
    names = np.char.add("p", seen.astype(str))
    return {"keys": keys, "landmarks": names, **_noisy(positions, stddev, rng)}


def _noisy(positions: np.ndarray, stddev: float, rng: np.random.Generator) -> dict[str, np.ndarray]:
    return {
        "positions": positions + rng.normal(0, stddev, positions.shape),
        "covariances": np.tile(stddev**2 * np.eye(3), (len(positions), 1, 1)),
    }
