"""Single poses as tuples, which are many times quicker than arrays."""

from __future__ import annotations

import math

from dq_slam.graph import MAX_TRANSLATION

Floats = tuple[float, ...]

SECOND = 1_000_000_000  # every stamp is an integer of nanoseconds
IDENTITY: Floats = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)


def is_pose(pose: Floats) -> bool:
    """Whether seven numbers are finite and hold a rotation."""
    return math.hypot(*pose) < MAX_TRANSLATION and math.hypot(*pose[3:]) > 1e-6


def is_near(a: Floats, b: Floats, distance: float, angle: float) -> bool:
    """Whether two poses differ by less than this distance and this angle."""
    return math.dist(a[:3], b[:3]) < distance and abs(_cosine(a, b)) > math.cos(angle / 2)


def apart(a: Floats, b: Floats) -> tuple[float, float]:
    """The distance and the angle between two poses."""
    return math.dist(a[:3], b[:3]), 2 * math.acos(min(abs(_cosine(a, b)), 1.0))


def chain(a: Floats, b: Floats) -> Floats:
    """The pose `b`, given in `a`, in the frame that `a` is given in."""
    if a is IDENTITY or b is IDENTITY:
        return b if a is IDENTITY else a
    turn = _unit(a[3:])
    x, y, z, _ = _product(_product(turn, (*b[:3], 0.0)), (-turn[0], -turn[1], -turn[2], turn[3]))
    return (a[0] + x, a[1] + y, a[2] + z, *_product(turn, _unit(b[3:])))


def inverse(a: Floats) -> Floats:
    """The pose of a frame in the pose `a` that is given in it."""
    if a is IDENTITY:
        return a
    return chain((0.0, 0.0, 0.0, -a[3], -a[4], -a[5], a[6]), (-a[0], -a[1], -a[2], *IDENTITY[3:]))


def interpolate(a: Floats, b: Floats, share: float) -> Floats:
    """The pose that is a share of the way from `a` to `b`, as tf2 interpolates."""
    cosine = _cosine(a, b)
    arc = math.acos(min(abs(cosine), 1 - 1e-15))
    from_a = math.sin((1 - share) * arc) / math.sin(arc) / math.hypot(*a[3:])
    from_b = math.sin(share * arc) / math.sin(arc) / math.copysign(math.hypot(*b[3:]), cosine)
    return (
        *(a[k] + share * (b[k] - a[k]) for k in range(3)),
        *(from_a * a[k] + from_b * b[k] for k in range(3, 7)),
    )


def _cosine(a: Floats, b: Floats) -> float:
    dot = a[3] * b[3] + a[4] * b[4] + a[5] * b[5] + a[6] * b[6]
    return dot / (math.hypot(*a[3:]) * math.hypot(*b[3:]))


def _unit(turn: Floats) -> Floats:
    size = math.hypot(*turn)
    return turn[0] / size, turn[1] / size, turn[2] / size, turn[3] / size


def _product(p: Floats, q: Floats) -> Floats:
    return (
        p[3] * q[0] + p[0] * q[3] + p[1] * q[2] - p[2] * q[1],
        p[3] * q[1] - p[0] * q[2] + p[1] * q[3] + p[2] * q[0],
        p[3] * q[2] + p[0] * q[1] - p[1] * q[0] + p[2] * q[3],
        p[3] * q[3] - p[0] * q[0] - p[1] * q[1] - p[2] * q[2],
    )
