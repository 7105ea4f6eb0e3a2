"""Write an occupancy grid as the PGM and the YAML that Nav2's map_server loads."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from dq_slam.io._atomic import PathLike, atomic_write

_OCCUPIED, _FREE, _UNKNOWN = 0, 254, 205
# A grey g is free if (255 - g) / 255 is under this. With the usual 0.25, unknown cells would be.
_FREE_THRESHOLD = 0.196


def image_path(path: PathLike) -> Path:
    """The PGM that goes with a YAML file."""
    return Path(path).with_suffix(".pgm")


def grey_levels(cells: np.ndarray) -> np.ndarray:
    """The grey of each cell of a nav_msgs/OccupancyGrid."""
    known = np.where(cells > 0, np.uint8(_OCCUPIED), np.uint8(_FREE))
    return np.where(cells < 0, np.uint8(_UNKNOWN), known)


def write_grid(
    path: PathLike, cells: np.ndarray, origin: tuple[float, float], resolution: float
) -> list[str]:
    """Write (height, width) cells whose first row has the least y. Return the two files' names."""
    image, (x, y) = image_path(path), origin
    with atomic_write(image) as file:
        file.write(b"P5\n%d %d\n255\n" % cells.shape[::-1] + grey_levels(cells[::-1]).tobytes())
    with atomic_write(path) as file:
        file.write(
            f"image: {json.dumps(image.name, ensure_ascii=False)}\nmode: trinary\n"
            f"resolution: {resolution}\norigin: [{x:.6f}, {y:.6f}, 0.0]\nnegate: 0\n"
            f"occupied_thresh: 0.65\nfree_thresh: {_FREE_THRESHOLD}\n".encode()
        )
    return [image.name, Path(path).name]
