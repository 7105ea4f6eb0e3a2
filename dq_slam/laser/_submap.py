"""Match a cloud to the scans of several keyframes: by correlative search, and by ICP."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.lapack import dgesv, dsygv
from scipy.spatial import cKDTree

from dq_slam.laser._geometry import Cloud, as_xy, one_per_cell, turned

_POINTS_APART = 0.04  # metres, in a submap
_BEAM_STDDEV = 0.03  # metres, as makers of 2D lidars state it
_INDEPENDENT_BEAMS = 30  # that one scan counts as at most, since neighbours share their errors
_NORMAL_STDDEV = 0.08  # radians by which a fitted normal errs
_KNEES = 0.25, 0.12, 0.05  # metres: ICP's loss narrows in these steps
_ITERATIONS = 8  # at most, for each
_SAME_SIDE = 0.7  # the least cosine between the normals of two points that correspond
_ON_A_WALL = 0.1  # metres within which a point overlaps the submap

_FINEST_CELL, _MOST_STEPS = 0.1, 25  # of a search: metres, and cells from its centre to its edge
_SEARCHED_RANGE = 20.0  # metres; further points would need finer steps of the angle
_BLUR = 1.5  # cells over which a wall's score falls off
_SHARPNESS = 25.0  # a position's odds fall by e for each 1/25 of the best score that it lacks
_MARGIN = 4  # cells that the blur reaches
_SPOT = np.mgrid[-_MARGIN : _MARGIN + 1, -_MARGIN : _MARGIN + 1].reshape(2, -1).T
_SPOT = _SPOT[np.argsort(-np.hypot(*_SPOT.T), kind="stable")][-45:]  # a disc, its rim first


class Fit(NamedTuple):
    """Where a cloud lies in a submap."""

    pose: np.ndarray
    covariance: np.ndarray  # (3, 3), in the pose's own axes
    overlap: float  # the share of the cloud's points that lie on the submap's walls


def wall_scores(cells: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """An image that is 1 at (k, 2) cells, and falls off around them."""
    scores = np.zeros(shape, np.float32)
    inside = ((cells >= _MARGIN) & (cells < np.subtract(shape, _MARGIN))).all(axis=1)
    flat, index = scores.ravel(), np.unique(cells[inside] @ [shape[1], 1])
    for x, y in _SPOT.tolist():
        flat[index + x * shape[1] + y] = math.exp(-(x * x + y * y) / (2 * _BLUR**2))
    return scores


class Submap:
    """The walls that some keyframes have seen. Where their points coincide, the first is kept."""

    def __init__(self, cloud: Cloud) -> None:
        self.cloud = cloud.thinned(_POINTS_APART)
        self._tree = cKDTree(as_xy(self.cloud.points), balanced_tree=False, compact_nodes=False)
        # The tree answers with one more index where no point is near.
        self._points, self._normals = (np.append(each, 0) for each in self.cloud)

    def align(self, cloud: Cloud, guess: np.ndarray, prior: np.ndarray) -> Fit:
        """Point-to-line ICP from a guess, which has the (3, 3) information `prior`."""
        pose = guess.copy()
        for knee in _KNEES:
            for _ in range(_ITERATIONS):
                turn = cmath.rect(1, pose[2])
                arms = cloud.points * turn
                points = arms + complex(pose[0], pose[1])
                gaps, nearest = self._tree.query(as_xy(points), distance_upper_bound=0.2 + 3 * knee)
                normals = self._normals[nearest]
                across = normals.conj()
                errors = (across * (points - self._points[nearest])).real
                facing = (across * cloud.normals * turn).real
                usable = (facing > _SAME_SIDE) | ((cloud.normals == 0) & (normals != 0))
                weights = usable / (1 + (errors / knee) ** 2) ** 2
                hessian, gradient = _normal_equations(arms, normals, errors, weights)
                step = dgesv(hessian + prior, gradient + prior @ (pose - guess))[2]
                pose -= step
                if max(map(abs, step.tolist())) < 0.01 * knee:
                    break
        # Far walls are sampled sparsely, so a point may lie on one between two of its points.
        along = (gaps < 3 * _ON_A_WALL) & (normals != 0) & (np.abs(errors) < 2 * _BEAM_STDDEV)
        overlap = np.count_nonzero(((gaps < _ON_A_WALL) | along) & (facing >= 0)) / len(gaps)
        return Fit(pose, turned(np.linalg.inv(hessian + prior), pose[2]), overlap)

    def search(
        self, cloud: Cloud, guess: np.ndarray, shift: float, turn: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The best pose within `shift` metres and `turn` radians of a guess.

        Also return the (3, 3) spread about it of the other positions that fit nearly as well.
        """
        cell = max(_FINEST_CELL, shift / _MOST_STEPS)
        points = cloud.points[one_per_cell(cloud.points, 2 * cell)]
        points = points[np.abs(points) < _SEARCHED_RANGE]
        if not len(points):
            return guess, np.zeros((3, 3))
        ranges, steps = np.sort(np.abs(points)), math.ceil(shift / cell)
        half = ranges[-1] + shift + (_MARGIN + 2) * cell
        cells = np.floor((as_xy(self.cloud.points) - guess[:2] + half) / cell).astype(np.intp)
        scores = wall_scores(cells, (int(2 * half / cell) + 1,) * 2)
        windows = sliding_window_view(scores, (2 * steps + 1, 2 * steps + 1))
        pitch = min(_BLUR * cell / ranges[4 * len(ranges) // 5], 0.06)
        yaws = guess[2] + pitch * np.arange(-math.ceil(turn / pitch), math.ceil(turn / pitch) + 1)
        corners = (as_xy(np.exp(1j * yaws)[:, None] * points) + half) / cell - steps
        corners = corners.astype(np.intp).reshape(len(yaws), -1, 2)
        volume = np.array([windows[each[:, 0], each[:, 1]].sum(axis=0).ravel() for each in corners])

        offsets = cell * (np.indices(windows.shape[2:]).reshape(2, -1).T - steps)
        yaw, best = divmod(int(volume.argmax()), len(offsets))
        odds = np.exp(_SHARPNESS * (volume.max(axis=0) / max(volume[yaw, best], 1e-9) - 1))
        apart, spread = offsets - offsets[best], np.zeros((3, 3))
        # A sharp peak is as wide as the blur, and that is no doubt about where it is.
        values, axes = np.linalg.eigh((apart.T * odds) @ apart / odds.sum())
        spread[:2, :2] = (axes * (values - 2 * _FINEST_CELL**2).clip(0)) @ axes.T
        return np.array([*(guess[:2] + offsets[best]), yaws[yaw]]), spread


def _normal_equations(
    arms: np.ndarray, normals: np.ndarray, errors: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The Hessian and the gradient of the point-to-line errors.

    Noisy normals seem to hold a scan along a bare corridor. So each direction of motion is compared
    with how far it slides the points along their walls, and loses what that noise alone would give.
    """
    weights = weights * (min(1, _INDEPENDENT_BEAMS / max(weights.sum(), 1e-9)) / _BEAM_STDDEV**2)
    moments, x, y = arms.conj() * normals, normals.real, normals.imag
    rows = np.array([x, y, moments.imag, -y, x, moments.real, errors])
    sums = (rows * weights) @ rows.T
    whole = sums[:3, :3] + sums[3:6, 3:6] + _TINY
    shares, directions, _ = dsygv(sums[:3, :3], whole)
    kept = 1 - _NORMAL_STDDEV**2 / np.maximum(shares, _NORMAL_STDDEV**2)
    basis = whole @ directions
    return (basis * (shares * kept)) @ basis.T, basis @ (kept * (sums[6, :3] @ directions))


_TINY = 1e-6 * np.eye(3)
