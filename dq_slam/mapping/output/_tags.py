"""Give a tag a heading in the plane, however it hangs."""

from __future__ import annotations

import numpy as np

from dq_slam.algebra import rotation_matrix
from dq_slam.mapping.model import EdgeBatch

_STEEP = 0.5**0.5  # the sine of 45 degrees


class TagHeadings:
    """A tag's heading is that of its x axis, or of its y axis if x is steep at its first sighting.

    The choice is kept, since any rule that took each sighting alone would flip at some angle.
    """

    def __init__(self) -> None:
        self._axes: dict[str, int] = {}

    def levelled(self, batch: EdgeBatch) -> EdgeBatch:
        """The same edges, with each one that ends at a tag turned about the vertical alone."""
        tags = set(batch.landmarks())
        rows = [row for row, key in enumerate(batch.targets) if key in tags or key in self._axes]
        if not rows:
            return batch
        poses = batch.poses.copy()
        poses[rows, 3:] /= np.linalg.norm(poses[rows, 3:], axis=1, keepdims=True)
        for row, matrix in zip(rows, rotation_matrix(poses[rows]), strict=True):
            axis = self._axes.setdefault(batch.targets[row], int(abs(matrix[2, 0]) > _STEEP))
            half = np.arctan2(matrix[1, axis], matrix[0, axis]) / 2
            poses[row, 3:] = 0, 0, np.sin(half), np.cos(half)
        return batch._replace(poses=poses)
