"""The occupancy grid of the keyframes that are in the map."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from dq_slam.graph import to_xy_yaw
from dq_slam.laser import GridImage, OccupancyGrid, Scan
from dq_slam.mapping.model import KeyframeScan
from dq_slam.solver import Solution


class MapGrid:
    """All robots draw into it."""

    def __init__(self, resolution: float) -> None:
        self._grid = OccupancyGrid(resolution)
        self._image = self._grid.image()

    def draw(
        self, solution: Solution, in_map: np.ndarray, scans: Mapping[str, KeyframeScan]
    ) -> GridImage:
        """The grid at a solution's poses. It is the very same object while nothing has changed.

        Raises:
            GraphError: It would be too large.
        """
        keys = solution.keys
        rows = [row for row in np.flatnonzero(in_map).tolist() if keys[row] in scans]
        # Keys are renamed by a new run and used again after a reset, but a scan stays itself.
        placed = {
            id((each := scans[keys[row]]).points): Scan(each.origin, each.points) for row in rows
        }
        if self._grid.update(placed, to_xy_yaw(solution.poses[rows])):
            self._image = self._grid.image()
        return self._image
