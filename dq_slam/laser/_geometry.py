"""Planar poses, scans, and the point clouds with normals that are matched."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# Metres. Nearer returns are the lidar's own housing. Further ones are too sparse to match, and many
# drivers send a large number for no return.
_NEAREST, _FURTHEST = 0.1, 30.0
_STORED_APART, _MATCHED_APART = 0.02, 0.05  # metres between the points that are kept
_FEWEST_POINTS = 10
_NEIGHBOURS = 3  # on each side of a point, through which its line is fitted
_STRAIGHT = 0.85  # the share of their spread by which its length must exceed its width
_BEARINGS = 180  # directions in which a scan's free space is known


def wrap(angle: np.ndarray) -> np.ndarray:
    """Angles in [-pi, pi)."""
    return (angle + math.pi) % math.tau - math.pi


def compose(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The pose `b`, which is given in `a`, in the frame that `a` is given in."""
    position = complex(a[0], a[1]) + cmath.rect(1, a[2]) * complex(b[0], b[1])
    return np.array([position.real, position.imag, wrap(a[2] + b[2])])


def between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The pose `b` as seen from `a`."""
    position = cmath.rect(1, -a[2]) * complex(b[0] - a[0], b[1] - a[1])
    return np.array([position.real, position.imag, wrap(b[2] - a[2])])


def moved(points: np.ndarray, pose: np.ndarray) -> np.ndarray:
    """Points that are given in a pose, in the frame that the pose is given in."""
    return points * cmath.rect(1, pose[2]) + complex(pose[0], pose[1])


def turned(covariance: np.ndarray, angle: float) -> np.ndarray:
    """A (3, 3) covariance in axes that are turned by an angle."""
    cos, sin = math.cos(angle), math.sin(angle)
    turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    return turn @ covariance @ turn.T


def carried(covariance: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The (3, 3) covariance of a pose, as that of a pose that is an exact step on from it."""
    lever = np.array([[1, 0, -step[1]], [0, 1, step[0]], [0, 0, 1]])
    return turned(lever @ covariance @ lever.T, step[2])


def as_xy(points: np.ndarray) -> np.ndarray:
    """(n, 2) from (n,) points."""
    return np.ascontiguousarray(points, complex).view(float).reshape(-1, 2)


def one_per_cell(points: np.ndarray, cell: float) -> np.ndarray:
    """The ascending indices of the first point in each square of a grid."""
    cells = np.floor(as_xy(points) / cell).astype(np.int64)
    return np.sort(np.unique((cells[:, 0] << 32) + cells[:, 1], return_index=True)[1])


class Cloud(NamedTuple):
    """n points, each with the unit normal on the side that was seen, or with 0 if it has none."""

    points: np.ndarray
    normals: np.ndarray

    def take(self, rows: np.ndarray) -> Cloud:
        """Some of the points."""
        return Cloud(self.points[rows], self.normals[rows])

    def thinned(self, cell: float) -> Cloud:
        """One point in each square of a grid."""
        return self.take(one_per_cell(self.points, cell))


def merged(placed: Iterable[tuple[Cloud, np.ndarray]]) -> Cloud:
    """One cloud of several, each at its pose."""
    clouds, poses = zip(*placed, strict=True)
    (x, y, yaw), counts = np.transpose(poses), [len(cloud.points) for cloud in clouds]
    points, normals = map(np.concatenate, zip(*clouds, strict=True))
    turns = np.exp(1j * yaw).repeat(counts)
    return Cloud(points * turns + (x + 1j * y).repeat(counts), normals * turns)


class Scan(NamedTuple):
    """One sweep of a lidar, in the frame of the robot."""

    origin: complex  # where the lidar is
    points: np.ndarray  # complex64, in the order of the beams

    def cloud(self) -> Cloud:
        """The points to match. Each normal is that of the line through the neighbouring beams."""
        points = self.points[one_per_cell(self.points, _MATCHED_APART)].astype(complex)
        if len(points) < _FEWEST_POINTS:
            return Cloud(points[:0], points[:0])
        beams, none = points - self.origin, np.full(_NEIGHBOURS, 1e6)
        others = sliding_window_view(np.concatenate([none, points, none]), 2 * _NEIGHBOURS + 1)
        others = others - points[:, None]
        near = np.abs(others) < np.maximum(0.3, 0.07 * np.abs(beams))[:, None]  # beams diverge
        count = near.sum(axis=1)
        others = (others - ((others * near).sum(axis=1) / count)[:, None]) * near
        moment, spread = (others * others).sum(axis=1), (np.abs(others) ** 2).sum(axis=1)
        is_line = (count > 2) & (np.abs(moment) > _STRAIGHT * spread)
        normals = 1j * np.exp(0.5j * np.angle(moment)) * is_line
        return Cloud(points, np.where((normals.conj() * beams).real > 0, -normals, normals))

    def sees_past(self, points: np.ndarray, margin: float) -> np.ndarray:
        """Whether the scan's beams went past each point, by a margin in metres."""

        def polar(beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return (np.angle(beams) // (math.tau / _BEARINGS)).astype(int) % _BEARINGS, abs(beams)

        free = np.full(_BEARINGS, np.inf)
        np.minimum.at(free, *polar(self.points.astype(complex) - self.origin))
        free[np.isinf(free)] = 0.0
        bearings, ranges = polar(points - self.origin)
        # A beam that grazes a wall goes far past it, so the beams on both sides must too.
        sides = np.minimum(free[bearings - 1], free[(bearings + 1) % _BEARINGS])
        return ranges + margin < np.minimum(free[bearings], sides)


def make_scan(
    ranges: np.ndarray,
    directions: np.ndarray,
    origin: complex,
    times: np.ndarray,
    motion: np.ndarray,
) -> Scan:
    """The scan of n beams, with the robot's motion during the sweep taken out.

    Args:
        ranges: NaN, infinite and zero ones are left out.
        directions: Each beam's, in the robot's frame.
        origin: Where the lidar is on the robot.
        times: When each beam was measured, as a share of the sweep.
        motion: The robot's pose at the end of the sweep, in its pose at the start.
    """
    good = (ranges > _NEAREST) & (ranges < _FURTHEST)
    points, times = origin + ranges[good] * directions[good], times[good]
    points = points * np.exp(1j * motion[2] * times) + complex(motion[0], motion[1]) * times
    return Scan(origin, points[one_per_cell(points, _STORED_APART)].astype(np.complex64))
