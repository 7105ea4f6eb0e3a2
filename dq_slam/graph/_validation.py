"""Find the edges that no graph can hold, and say why."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from operator import eq

import numpy as np
from numpy.typing import ArrayLike

from dq_slam import kernels
from dq_slam.graph import _limits

Key = str | int


class GraphError(ValueError):
    """Input that cannot be read or solved. The message names the cause."""


def as_keys(keys: Iterable[Key], name: str = "keys") -> list[str]:
    """Return keys as strings; an integer stands for its decimal spelling."""
    if isinstance(keys, str | bytes) or not isinstance(keys, Iterable):
        raise GraphError(f"{name}: expected a sequence of keys, got {keys!r}")
    listed = keys.tolist() if isinstance(keys, np.ndarray) else list(keys)
    for kind in set(map(type, listed)):
        if kind is bool or not issubclass(kind, str | int | np.integer):
            raise GraphError(f"{name}: a key is a string or an integer, got {kind.__name__}")
    return list(map(str, listed))


def as_rows(values: ArrayLike, count: int, shape: tuple[int, ...], name: str) -> np.ndarray:
    """Return values as a float array of shape (count, *shape)."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise GraphError(f"{name}: expected numbers of shape {(count, *shape)}: {error}") from None
    if count == array.size == 0:
        return np.empty((0, *shape))
    if array.shape != (count, *shape):
        raise GraphError(f"{name}: expected shape {(count, *shape)}, got {array.shape}")
    return array


def find_faults(
    sources: Sequence[str],
    targets: Sequence[str],
    poses: np.ndarray,
    covariances: np.ndarray | None = None,
    information: np.ndarray | None = None,
) -> dict[int, str]:
    """Map the index of each malformed edge to its cause. Poses are (m, 7), matrices (m, 6, 6)."""
    faults = find_value_faults(poses, covariances, information)
    if any(map(eq, sources, targets)):
        loops = np.flatnonzero(list(map(eq, sources, targets))).tolist()
        faults |= dict.fromkeys(loops, "self-edge: both ends have the same key")
    return dict(sorted((faults | find_key_faults(sources) | find_key_faults(targets)).items()))


def find_key_faults(keys: Sequence[str]) -> dict[int, str]:
    """Map the index of each key that is empty or too long to that cause."""
    longest, lengths = _limits.MAX_KEY_LENGTH, {*map(len, keys), 1}
    if min(lengths) > 0 and max(lengths) <= longest:
        return {}
    return {
        index: f"key longer than the limit of {longest} characters" if key else "empty key"
        for index, key in enumerate(keys)
        if not 0 < len(key) <= longest
    }


def find_value_faults(
    poses: np.ndarray, covariances: np.ndarray | None = None, information: np.ndarray | None = None
) -> dict[int, str]:
    """The part of `find_faults` that needs no keys."""
    faults: dict[int, str] = {}

    def require(holds: np.ndarray, cause: str) -> None:
        if not holds.all():
            for index in np.flatnonzero(~holds.reshape(len(holds), -1).all(axis=1)).tolist():
                faults.setdefault(index, cause)

    longest, most = _limits.MAX_TRANSLATION, _limits.MAX_INFORMATION
    if kernels.are_in_range(poses, longest, information, -most, most) and (
        covariances is None or kernels.are_in_range(poses, longest, covariances, -most, np.inf)
    ):
        return faults
    require(np.isfinite(poses), "NaN or infinity in the pose")
    require(np.abs(poses) <= _limits.MAX_TRANSLATION, "pose value beyond the limit of 1e12")
    require(np.einsum("mi,mi->m", poses[:, 3:], poses[:, 3:]) > 1e-12, "zero quaternion")
    if covariances is not None:
        require(covariances > -np.inf, "NaN or negative infinity in the covariance")
    if information is not None:
        require(np.isfinite(information), "NaN or infinity in the information matrix")
        require(np.abs(information) <= _limits.MAX_INFORMATION, "information beyond 1e100")
    return dict(sorted(faults.items()))


def check_size(poses: int, edges: int) -> None:
    """Refuse a graph that passes the limit on poses or on edges."""
    if poses > _limits.MAX_POSES:
        raise GraphError(f"{poses:,} poses pass the limit of {_limits.MAX_POSES:,}")
    if edges > _limits.MAX_EDGES:
        raise GraphError(f"{edges:,} edges pass the limit of {_limits.MAX_EDGES:,}")
