"""Find a robot in a whole map from its latest scans, and say whether the place is unambiguous."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from dq_slam.laser._atlas import Atlas, Match
from dq_slam.laser._closures import NEAR
from dq_slam.laser._geometry import Cloud, Scan, as_xy, between, merged, moved, one_per_cell, wrap
from dq_slam.laser._grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid
from dq_slam.laser._submap import Fit, Submap, wall_scores
from dq_slam.laser._tracker import Tracker
from dq_slam.solver import Solution

_CELL = 0.1  # metres, of the free space, and between the points that are counted as evidence
_CLEARANCE = 3  # cells from any wall, beyond which a point is in open space
_COARSE, _RANGE, _YAWS = 0.2, 12.0, 120  # of the search: its cell and reach in metres, its headings
_TILE = 384  # cells on the side of a part of the map that is searched at once
_CANDIDATES = 10  # places that are then aligned
_DISTINCT = 0.5  # metres or radians between two places
_NO_PRIOR = np.diag([0.01, 0.01, 1])

# Evidence is in metres of wall: those that match, less this many times those in open space.
_PENALTY = 3.0
_LEAST_EVIDENCE, _LEAST_SHARE = 15.0, 0.4  # the latter is of all the wall that the robot has seen
# The least share of that wall which the map must have, far from all its keyframes. The map has only
# glimpsed such ground, and the robot may be in a like place that it has not seen at all.
_MAPPED = 0.75
_LEAD, _LEAD_SHARE = 5.0, 1 / 3  # by which the best place must beat every other
_PRECISE = 0.05  # metres of standard deviation, as a corner gives and a bare corridor does not


class Hint(NamedTuple):
    """Where the user says that the robot is."""

    pose: np.ndarray
    shift: float  # metres by which it may be off
    turn: float  # radians


class Area:
    """The walls and the open space that some placed scans show."""

    def __init__(self, scans: Sequence[Scan], clouds: Sequence[Cloud], poses: np.ndarray) -> None:
        grid = OccupancyGrid(_CELL)
        grid.update(dict(enumerate(scans)), poses)
        cells, origin, _ = grid.image()
        self._cells = np.pad(cells, 1, constant_values=UNKNOWN)
        self._origin = np.subtract(origin, _CELL)
        walls = self._cells == OCCUPIED
        self._open = (self._cells == FREE) & ~ndimage.maximum_filter(walls, 2 * _CLEARANCE - 1)
        cloud = merged(zip(clouds, poses, strict=True))
        self.cloud = cloud.take(ndimage.maximum_filter(walls, 3)[self._index(cloud.points)])
        self.walls = self.cloud.thinned(_CELL)

    def is_open(self, points: np.ndarray) -> np.ndarray:
        """Whether each point is in space that was seen to be free, and far from any wall."""
        return self._open[self._index(points)]

    def conflicts(self, other: Area, pose: np.ndarray) -> int:
        """How many points of another's walls lie in open space, with that one at a pose here.

        Only straight walls count. Beams pass between the legs of chairs, and chairs are moved.
        """
        points, normals = other.walls
        return int(self.is_open(moved(points[normals != 0], pose)).sum())

    def is_known(self, points: np.ndarray) -> np.ndarray:
        """Whether each point has been seen at all."""
        return self._cells[self._index(points)] != UNKNOWN

    def _index(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = ((as_xy(points) - self._origin) // _CELL).astype(np.intp).T
        return y.clip(0, self._cells.shape[0] - 1), x.clip(0, self._cells.shape[1] - 1)


class Locator:
    """A map as one solution has it.

    Attributes:
        size: How many keyframes it has.
    """

    def __init__(self, atlas: Atlas, solution: Solution) -> None:
        self._entries = atlas.in_map(solution)
        self.size, self._poses = len(self._entries), atlas.poses(solution, self._entries)
        scans, clouds = ([getattr(e, name) for e in self._entries] for name in ("scan", "cloud"))
        self.area = Area(scans, clouds, self._poses)
        self.submap = Submap(self.area.cloud)
        self._tiles: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}

    def find(self, tracker: Tracker, hint: Hint | None = None) -> Fit | str:
        """The pose of a tracker's newest keyframe in the map, or the reason why there is none."""
        keyframes, poses = zip(*tracker.recent(), strict=True)
        seen = Area([k.scan for k in keyframes], [k.cloud for k in keyframes], np.array(poses))
        wall = _CELL * len(seen.walls.points)
        if wall < _LEAST_EVIDENCE * (0.2 if hint else 1):
            return "it has seen too little yet"
        sparse = seen.walls.thinned(_COARSE)
        fits = [self.submap.align(sparse, pose, _NO_PRIOR) for pose in self._search(seen, hint)]
        fits = [fit for fit in fits if not hint or _within(fit.pose, hint)]
        if not fits:
            return "its scans fit no place in the map"
        evidence = [self._evidence(seen, fit) for fit in fits]
        best, most = fits[int(np.argmax(evidence))], max(evidence)
        others = [e for e, fit in zip(evidence, fits, strict=True) if _differ(fit.pose, best.pose)]
        is_visited = np.hypot(*(self._poses - best.pose)[:, :2].T).min() < NEAR
        is_faint = most < _LEAST_EVIDENCE or not (is_visited or best.overlap > _MAPPED)
        if most < _LEAST_SHARE * wall or (is_faint and not hint):
            return "its scans fit no place in the map"
        is_precise = np.linalg.eigvalsh(best.covariance[:2, :2])[-1] < _PRECISE**2
        if not is_precise or most - max(others, default=0) < max(_LEAD, _LEAD_SHARE * most):
            return "its scans fit several places in the map"
        return self.submap.align(seen.walls, best.pose, _NO_PRIOR)

    def closure(self, key: str, fit: Fit) -> Match:
        """The edge to a keyframe that has been found, from the nearest one of the map."""
        row = int(np.hypot(*(self._poses - fit.pose)[:, :2].T).argmin())
        return Match(
            self._entries[row].key, key, between(self._poses[row], fit.pose), fit.covariance
        )

    def _evidence(self, seen: Area, fit: Fit) -> float:
        back = between(fit.pose, np.zeros(3))
        conflicts = self.area.conflicts(seen, fit.pose) + seen.conflicts(self.area, back)
        return _CELL * (fit.overlap * len(seen.walls.points) - _PENALTY * conflicts)

    def _search(self, seen: Area, hint: Hint | None) -> list[np.ndarray]:
        """The poses at which the walls correlate best with the map's, at any heading."""
        points = seen.walls.points[one_per_cell(seen.walls.points, _COARSE)]
        points, reach = points[np.abs(points) < _RANGE], math.ceil(_RANGE / _COARSE)
        inner = _TILE - 2 * reach
        near = self._poses[:, :2] if hint is None else hint.pose[None, :2]
        around = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) * (
            hint.shift if hint else _RANGE / 4
        )
        first = np.floor(self._poses[:, :2].min(axis=0) / _COARSE).astype(int) - reach // 2
        tiles = np.unique(
            ((near[:, None] + around) / _COARSE - first).reshape(-1, 2) // inner, axis=0
        )
        corners = (first + inner * tiles).astype(int)
        spectra, allowed = map(
            np.array, zip(*(self._tile(x, y, reach) for x, y in corners.tolist()), strict=True)
        )
        yaws = np.arange(_YAWS) * math.tau / _YAWS
        if hint:
            yaws = yaws[np.abs(wrap(yaws - hint.pose[2])) <= hint.turn + math.tau / _YAWS]
        best = np.full(allowed.shape, -np.inf, np.float32)
        headings = np.zeros(allowed.shape, np.float32)
        for yaw in yaws:
            image = np.zeros((_TILE, _TILE), np.float32)
            image[tuple(np.rint(as_xy(points * np.exp(1j * yaw)) / _COARSE).astype(int).T)] = 1
            scores = fft.irfft2(spectra * fft.rfft2(image).conj())[:, reach:-reach, reach:-reach]
            np.copyto(headings, yaw, where=scores > best, casting="same_kind")
            np.maximum(best, scores, out=best)
        places = (
            corners[:, None, None] + np.indices((inner, inner)).transpose(1, 2, 0) + 0.5
        ) * _COARSE
        if hint:
            allowed = np.linalg.norm(places - hint.pose[:2], axis=-1) <= hint.shift + _COARSE
        best[~allowed] = -np.inf
        peaks = np.nonzero((best == ndimage.maximum_filter(best, (1, 7, 7))) & (best > 0))
        poses = np.column_stack([places[peaks], headings[peaks]])
        return list(poses[np.argsort(-best[peaks])[:_CANDIDATES]])

    def _tile(self, x: int, y: int, reach: int) -> tuple[np.ndarray, np.ndarray]:
        """The spectrum of the scores of the tile at (x, y), and where in it the map is known."""
        if (x, y) not in self._tiles:
            corner = np.array([x, y]) - reach
            cells = np.floor(as_xy(self.area.walls.points) / _COARSE).astype(np.intp) - corner
            centres = (
                (np.indices((_TILE, _TILE)).transpose(1, 2, 0) + corner + 0.5) @ [1, 1j] * _COARSE
            )
            is_open, known = (
                f(centres).reshape(_TILE, _TILE) for f in (self.area.is_open, self.area.is_known)
            )
            scores = wall_scores(cells, (_TILE, _TILE))
            scores = scores**2 - is_open * (1 - scores)
            known = ndimage.maximum_filter(known, 11)[reach:-reach, reach:-reach]
            self._tiles[x, y] = fft.rfft2(scores.astype(np.float32)), known
        return self._tiles[x, y]


def _within(pose: np.ndarray, hint: Hint) -> bool:
    apart = between(hint.pose, pose)
    return bool(math.hypot(*apart[:2]) <= hint.shift and abs(apart[2]) <= hint.turn)


def _differ(a: np.ndarray, b: np.ndarray) -> bool:
    return not _within(a, Hint(b, _DISTINCT, _DISTINCT))
