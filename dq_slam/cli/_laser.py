"""What `dq-slam solve` writes of a recording's scans: the grid, and a pose for each scan."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam.algebra import compose
from dq_slam.graph import GraphError, as_poses
from dq_slam.io import Bag, CarmenLog
from dq_slam.mapping.offline import Replayed
from dq_slam.solver import Solution


class Scans(NamedTuple):
    """A recording with a `scan_topic`, and what it made."""

    source: Bag | CarmenLog
    replayed: Replayed

    def grid(self, solution: Solution) -> tuple[np.ndarray, tuple[float, float], float]:
        """The cells, origin and resolution of the grid."""
        from dq_slam.mapping.scans import MapGrid

        grid = MapGrid(self.source.settings.map_resolution)
        image = grid.draw(solution, solution.in_map, self.replayed.scans)
        if not image.cells.size:
            raise GraphError(f"{self.source.name}: no keyframe in the map has a scan to draw")
        return image

    def trajectory(self, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
        """(n, 7) each matched scan's pose, and (n,) its time in seconds."""
        stamps, keys, offsets = zip(*self.replayed.path, strict=True)
        rows = {key: row for row, key in enumerate(solution.keys)}
        keyframes = solution.poses[[rows[key] for key in keys]]
        poses = compose(keyframes, as_poses(np.array(offsets), len(offsets), "offsets"))
        return poses, np.array([self.source.seconds_of(stamp) for stamp in stamps])
