"""Between latitude and longitude, and the map: east, north and up at the datum."""

from __future__ import annotations

import math
from types import ModuleType

import numpy as np

from dq_slam.graph import GraphError, as_poses
from dq_slam.mapping.model import Datum, Floats


def to_map(datum: Datum, latitude: float, longitude: float, altitude: float) -> Floats:
    """A position in the map. One with no altitude is taken at the datum's."""
    origin = _with_altitude(datum, altitude)
    altitude = origin.altitude if math.isnan(altitude) else altitude
    return tuple(map(float, geodesy().geodetic2enu(latitude, longitude, altitude, *origin)))


def from_map(datum: Datum, position: Floats) -> Floats:
    """The latitude, longitude and altitude of a position. The last is NaN if the datum's is."""
    *place, altitude = map(float, geodesy().enu2geodetic(*position, *_with_altitude(datum, 0)))
    return *place, altitude + 0 * datum.altitude


def frame_of(datum: Datum, other: Datum) -> np.ndarray:
    """The (7,) pose of one datum's map in the other's."""
    datum, other = _with_altitude(datum, other.altitude), _with_altitude(other, datum.altitude)
    axes = np.array(geodesy().enu2uvw(*np.eye(3), *datum[:2]))
    matrix = np.eye(4)
    matrix[:3] = np.c_[np.array(geodesy().uvw2enu(*axes, *other[:2])), to_map(other, *datum)]
    return as_poses(matrix[None], 1, "datum")[0]


def _with_altitude(datum: Datum, otherwise: float) -> Datum:
    known = (each for each in (datum.altitude, otherwise, 0.0) if not math.isnan(each))
    return datum._replace(altitude=next(known))


def geodesy() -> ModuleType:
    """The library, or a GraphError that says how to get it."""
    try:
        import pymap3d
    except ImportError:
        raise GraphError(
            "GNSS needs the pymap3d library: run rosdep install, or pip install pymap3d"
        ) from None
    return pymap3d
