"""An occupancy grid of scans, which is drawn again only where their poses have moved."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dq_slam.graph import GraphError
from dq_slam.laser._geometry import Scan, as_xy, moved

MAX_CELLS = 50_000_000  # each takes 8 bytes
FREE, OCCUPIED, UNKNOWN = 0, 100, -1  # as nav_msgs/OccupancyGrid has them

_REACH = 20.0  # metres. The gaps between longer beams are wider than a door
_LEVER = 10.0  # metres from its pose at which a scan's turn is measured
_SOLID = 0.25  # the least share of the scans that reach a cell, which must end in it
_SHORT = 1.5  # cells before its end at which a beam stops clearing, so that noise spares the wall
_SPARE = 200  # cells that are added on each side when the grid has to grow

_Place = tuple[int, int, int]  # a pose in steps that are too small to see


class GridImage(NamedTuple):
    """The part of a grid that has been seen."""

    cells: np.ndarray  # (height, width) int8. Row 0 has the least y, and column 0 the least x
    origin: tuple[float, float]  # the outer corner of the first cell
    resolution: float


class OccupancyGrid:
    """Counts, for each cell, the scans that ended in it and those that passed through it.

    Poses are rounded to half a cell. So the grid depends on them alone, and not on their history.
    """

    def __init__(self, resolution: float) -> None:
        self._resolution, self._steps = resolution, resolution / 2 / np.array([1, 1, _LEVER])
        self._drawn: dict[int, tuple[Scan, _Place]] = {}
        self._low, self._counts = np.zeros(2, int), np.zeros((2, 0, 0), np.int32)

    def update(self, scans: Mapping[int, Scan], poses: np.ndarray) -> int:
        """Show these n scans at (n, 3) poses, and no others. Return how many came, moved or went.

        Raises:
            GraphError: The grid would have over MAX_CELLS. It is then unchanged.
        """
        places = map(tuple, np.rint(poses / self._steps).astype(int).tolist())
        wanted = dict(zip(scans, zip(scans.values(), places, strict=True), strict=True))
        old, self._drawn = self._drawn, dict(self._drawn)
        gone = [key for key in old if key not in wanted or wanted[key][1] != old[key][1]]
        new = [key for key in wanted if key not in old or wanted[key][1] != old[key][1]]
        if 2 * len(gone) > len(old):  # it is quicker to begin again
            self._make_room([*wanted.values()], keep=False)
            erased, drawn = [], list(wanted)
        else:
            self._make_room([wanted[key] for key in new], keep=True)
            erased, drawn = gone, new
        for keys, source, sign in (erased, old, -1), (drawn, wanted, 1):
            for key in keys:
                self._draw(*source[key], sign)
        self._drawn = wanted
        return len({*gone, *new})

    def image(self) -> GridImage:
        """The grid as it is now."""
        hits, passes = self._counts
        seen = (hits | passes) > 0
        rows, columns = (np.flatnonzero(seen.any(axis=axis)) for axis in (1, 0))
        if not len(rows):
            return GridImage(np.empty((0, 0), np.int8), (0.0, 0.0), self._resolution)
        box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        cells = np.where(seen[box], np.int8(FREE), np.int8(UNKNOWN))
        ends = np.nonzero(hits[box])
        hits, passes = hits[box][ends], passes[box][ends]
        # What one scan hit and another saw through has moved, as people do.
        solid = (hits > _SOLID * (hits + passes)) & ((hits > 1) | (passes == 0))
        cells[ends] = np.where(solid, OCCUPIED, FREE)
        x, y = ((self._low + np.array([columns[0], rows[0]])) * self._resolution).tolist()
        return GridImage(cells, (x, y), self._resolution)

    def _beams(self, scan: Scan, place: _Place) -> tuple[complex, np.ndarray, np.ndarray]:
        """In cells: where a scan's beams start, where they end, and whether each ends at a wall."""
        beams = scan.points - scan.origin
        lengths = np.abs(beams)
        ends = scan.origin + beams * (_REACH / lengths.clip(_REACH))
        points = moved(np.append(scan.origin, ends).astype(complex), place * self._steps)
        return points[0] / self._resolution, points[1:] / self._resolution, lengths <= _REACH

    def _make_room(self, scans: list[tuple[Scan, _Place]], keep: bool) -> None:
        """Let the arrays cover these scans, and what they hold if that is to be kept."""
        size = np.array(self._counts.shape[:0:-1]) * keep
        corners = [self._low, self._low + size - 1] if size.all() else []
        for scan in scans:
            points = np.floor(as_xy(np.append(*self._beams(*scan)[:2])))
            corners += [points.min(axis=0), points.max(axis=0)]
        low, high = (f(corners or [[0, 0]], axis=0).astype(float) for f in (np.min, np.max))
        if size.all() and (high + 1 - low == size).all():
            return
        if (high + 1 - low + 2 * _SPARE).prod() > MAX_CELLS:
            width, height = (high + 1 - low) * self._resolution
            raise GraphError(
                f"a grid of {width:.0f} m by {height:.0f} m would pass the limit of {MAX_CELLS:,} "
                "cells: raise map_resolution"
            )
        old, first = self._counts, self._low
        low = low - _SPARE * (low < first if size.all() else 1)
        high = high + _SPARE * (high >= first + size if size.all() else 1)
        self._low = low.astype(int)
        self._counts = np.zeros((2, *(high + 1 - low).astype(int)[::-1]), np.int32)
        if size.all():
            x, y = first - self._low
            self._counts[:, y : y + size[1], x : x + size[0]] = old

    def _draw(self, scan: Scan, place: _Place, sign: int) -> None:
        start, ends, solid = self._beams(scan, place)
        beams = ends - start
        corner = np.floor(as_xy(np.array([start]))[0])
        width = self._counts.shape[2]
        lengths = np.abs(beams)
        counts = np.ceil(lengths - _SHORT).clip(0).astype(np.intp)
        steps = (np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)).astype("f4")
        rays = (beams / lengths.clip(1e-9)).astype("c8").repeat(counts) * steps
        # Cells are counted from the lidar's own, so that rounding is the same in any array.
        within, first = start - complex(*corner), (corner.astype(int) - self._low) @ [1, width]
        for layer, points in zip(self._counts, (beams[solid].astype("c8"), rays), strict=True):
            cells = np.floor((points + np.complex64(within)).view("f4")).astype(np.intp)
            # A scan counts once in a cell, however many of its beams are there.
            layer.ravel()[first + cells[1::2] * width + cells[::2]] += sign
