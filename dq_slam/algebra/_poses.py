"""Poses (..., 7), as x y z qx qy qz qw, and their unit dual quaternions.

A pose's quaternion is normalised on the way in, and keeps its sign.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.algebra._arrays import DUAL_QUATERNION, POSE, checked, halves, join, length
from dq_slam.algebra._products import hamilton
from dq_slam.algebra._projections import project_unit

_CONJUGATE = np.array([1.0, -1.0, -1.0, -1.0])


def from_pose(poses: ArrayLike) -> np.ndarray:
    """The unit dual quaternions r + (t r / 2) e, (..., 8), of poses (..., 7)."""
    shift, turn = _split(poses, "poses")
    return join(turn, hamilton(0.5 * shift, turn))


def to_pose(q: ArrayLike) -> np.ndarray:
    """The poses (..., 7) of dual quaternions (..., 8), which are first made unit."""
    turn, dual = halves(as_motion(q, "q"))
    return _pose(2.0 * hamilton(dual, turn * _CONJUGATE), turn)


def compose(a: ArrayLike, b: ArrayLike) -> np.ndarray:
    """The poses a b: where b, given in a's frame, lies in the frame that a is given in."""
    (a_shift, a_turn), (b_shift, b_turn) = _split(a, "a"), _split(b, "b")
    return _pose(a_shift + _rotate(a_turn, b_shift), hamilton(a_turn, b_turn))


def invert(a: ArrayLike) -> np.ndarray:
    """The inverses of poses (..., 7)."""
    shift, turn = _split(a, "a")
    back = turn * _CONJUGATE
    return _pose(_rotate(back, -shift), back)


def between(a: ArrayLike, b: ArrayLike) -> np.ndarray:
    """The poses a^-1 b: b as seen from a, which is what an edge from a to b measures."""
    (a_shift, a_turn), (b_shift, b_turn) = _split(a, "a"), _split(b, "b")
    back = a_turn * _CONJUGATE
    return _pose(_rotate(back, b_shift - a_shift), hamilton(back, b_turn))


def rotation_matrix(poses: ArrayLike) -> np.ndarray:
    """The (..., 3, 3) rotations of poses (..., 7). Their columns are the poses' own axes."""
    w, x, y, z = np.moveaxis(_split(poses, "poses")[1], -1, 0)
    entries = [
        *(1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)),
        *(2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)),
        *(2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
    ]
    return np.stack(entries, axis=-1).reshape(*np.shape(w), 3, 3)


def as_motion(q: ArrayLike, name: str) -> np.ndarray:
    """Check that dual quaternions stand for rigid motions, and make them unit."""
    q = checked(q, name, DUAL_QUATERNION)
    if not q[..., :4].any(axis=-1).all():
        raise ValueError(f"{name} has a zero standard part, so it is no rigid motion")
    return project_unit(q)


def _split(poses: ArrayLike, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The translation as a vector quaternion and the rotation as a unit one, both w x y z."""
    poses = checked(poses, name, POSE)
    shift, turn = np.zeros((2, *poses.shape[:-1], 4))
    shift[..., 1:], turn[..., 1:], turn[..., 0] = poses[..., :3], poses[..., 3:6], poses[..., 6]
    size = length(turn)
    if not size.all():
        raise ValueError(f"{name} holds a zero quaternion")
    return shift, turn / size


def _pose(shift: np.ndarray, turn: np.ndarray) -> np.ndarray:
    return np.concatenate([shift[..., 1:], turn[..., 1:], turn[..., :1]], axis=-1)


def _rotate(turn: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return hamilton(hamilton(turn, vector), turn * _CONJUGATE)
