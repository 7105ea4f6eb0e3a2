"""Turn the edges that a caller gives into checked arrays."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.graph._forms import as_poses, as_spatial
from dq_slam.graph._information import from_covariances, from_information
from dq_slam.graph._priors import free_axes
from dq_slam.graph._validation import (
    GraphError,
    Key,
    as_keys,
    check_size,
    find_faults,
    find_value_faults,
)

NO_KEY = ""  # the source of a checked prior, whatever the map frame is called


class CheckedEdges(NamedTuple):
    """Edges that passed every check, still named by their keys. `Details` describes the rest."""

    sources: list[str]
    targets: list[str]
    measured: np.ndarray  # (m, 7), unit quaternions
    information: np.ndarray  # (m, 6, 6)
    repaired: np.ndarray  # (m,) bool
    lever_arms: np.ndarray | None = None
    free_axes: np.ndarray | None = None
    correlations: np.ndarray | None = None
    stated_classes: np.ndarray | None = None
    to_points: bool = False  # whether the targets are point landmarks
    noun: str = "edge"  # what an error calls one of them

    def refuse(self, faults: dict[int, str]) -> None:
        """Raise a GraphError that names the first of the edges that have a fault, if any has."""
        refuse(self.noun, self.sources, self.targets, faults)


def check_edges(
    sources: Iterable[Key],
    targets: Iterable[Key],
    poses: ArrayLike,
    covariances: ArrayLike | None,
    information: ArrayLike | None,
    planar: bool,
    map_frame: str | None,
) -> CheckedEdges:
    """Check and normalise edges, or raise a GraphError that names the first malformed one."""
    starts, ends = as_keys(sources, "sources"), as_keys(targets, "targets")
    count = len(starts)
    check_size(0, count)
    if len(ends) != count:
        raise GraphError(f"expected as many targets as sources ({count}), got {len(ends)}")
    measured = as_poses(poses, count, "poses")
    if information is None:
        given = np.broadcast_to(0.0, (count, 6, 6)) if covariances is None else covariances
        matrices = as_spatial(given, count, "covariances")
        faults = find_faults(starts, ends, measured, covariances=matrices)
    elif covariances is None:
        matrices = as_spatial(information, count, "information")
        faults = find_faults(starts, ends, measured, information=matrices)
    else:
        raise GraphError("give covariances or information, not both")
    refuse("edge", starts, ends, faults | find_map_targets(ends, map_frame))
    convert = from_covariances if information is None else from_information
    return normalise_edges(starts, ends, measured, *convert(matrices, planar), planar, map_frame)


def normalise_edges(
    sources: list[str],
    targets: list[str],
    poses: np.ndarray,
    information: np.ndarray,
    repaired: np.ndarray,
    planar: bool,
    map_frame: str | None,
) -> CheckedEdges:
    """Give edges that have no fault their unit quaternions, and priors their free axes."""
    measured, axes = normalise_poses(poses, planar), None
    if map_frame in sources:
        sources = [NO_KEY if key == map_frame else key for key in sources]
        axes = free_axes(np.array([not key for key in sources]), measured, information, planar)
    return CheckedEdges(sources, targets, measured, information, repaired, free_axes=axes)


def find_map_targets(targets: list[str], map_frame: str | None) -> dict[int, str]:
    """The fault of the first edge that ends at the map frame, if one does."""
    if map_frame is None or map_frame not in targets:
        return {}
    return {targets.index(map_frame): "the map frame can only be an edge's source"}


def refuse(noun: str, sources: list[str], targets: list[str], faults: dict[int, str]) -> None:
    """Raise a GraphError that names the first measurement that has a fault, if any has."""
    if faults:
        first = min(faults)
        more = f" (and {len(faults) - 1} more malformed)" if len(faults) > 1 else ""
        ends = [sources[first], targets[first]] if sources[first] else [targets[first]]
        named = " -> ".join(repr(key[:40]) for key in ends)
        raise GraphError(f"{noun} {first} ({named}): {faults[first]}{more}")


def check_pose(pose: ArrayLike, planar: bool) -> np.ndarray:
    """Check and normalise one pose, in any of its forms."""
    rows = as_poses(cast(ArrayLike, [pose]), 1, "pose")
    for cause in find_value_faults(rows).values():
        raise GraphError(f"pose: {cause}")
    return normalise_poses(rows, planar)[0]


def normalise_poses(poses: np.ndarray, planar: bool) -> np.ndarray:
    """Return a copy of (m, 7) poses with unit quaternions; if planar, only x, y and yaw stay."""
    poses = np.array(poses, dtype=float, order="C")
    if planar and poses[:, 2:5].any():
        x, y, z, w = poses[:, 3:].T
        yaw = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
        poses[:, 5], poses[:, 6] = np.sin(yaw / 2), np.cos(yaw / 2)
        poses[:, 2:5] = 0.0
    turn = poses[:, 3:]
    turn /= np.sqrt(np.einsum("mi,mi->m", turn, turn))[:, None]
    return poses
