"""What the readers and the writers of graph files must agree on."""

from __future__ import annotations

import numpy as np

from dq_slam.graph import PLANAR_AXES, GraphError

# What a 3D g2o line's rotation information is stated over, per radian: g2o uses the quaternion's
# vector part, a half angle, and GTSAM writes the same tags in radians.
CONVENTIONS = {"g2o": 0.5, "gtsam": 1.0}
ISAM = "isam"  # for reading only: its own tags hold a square-root information

# Comments that dq_slam writes and reads back, and that other programs pass over.
CONVENTION_NOTE = "# dq_slam convention "  # then its name
DATUM_NOTE = "# dq_slam datum "  # then the latitude, longitude and altitude of the map's origin
KEY_NOTE = "# dq_slam key "  # then an id, and the key that it stands for as a JSON string
TRUSTED_NOTE = "# dq_slam trusted"  # at the end of an edge's line

Entries = tuple[np.ndarray, np.ndarray]  # the row and the column in a 6x6 matrix of each number


def upper_triangle(axes: np.ndarray) -> Entries:
    """The entries of a matrix over `axes`, row by row from the diagonal on."""
    rows, columns = np.triu_indices(len(axes))
    return axes[rows], axes[columns]


PLANAR_ENTRIES = upper_triangle(PLANAR_AXES)
SPATIAL_ENTRIES = upper_triangle(np.arange(6))


def check_convention(convention: str, *others: str) -> None:
    if convention not in (known := [*CONVENTIONS, *others]):
        raise GraphError(f"convention: expected {' or '.join(known)}, got {convention!r}")


def to_radians(entries: Entries, convention: str) -> np.ndarray:
    """The factors that turn a 3D g2o line's information into information over radians."""
    scale = np.repeat([1.0, CONVENTIONS.get(convention, 1.0)], 3)
    return scale[entries[0]] * scale[entries[1]]
