"""Between latitude and longitude, and the map: east, north and up at the datum."""

from __future__ import annotations

import math
from types import ModuleType

from dq_slam.graph import GraphError
from dq_slam.mapping.model import Datum, Floats


def to_map(datum: Datum, latitude: float, longitude: float, altitude: float) -> Floats:
    """A position in the map. One with no altitude is taken at the datum's."""
    altitude = datum.altitude if math.isnan(altitude) else altitude
    return tuple(map(float, geodesy().geodetic2enu(latitude, longitude, altitude, *datum)))


def from_map(datum: Datum, position: Floats) -> Floats:
    """The latitude, longitude and altitude of a position in the map."""
    return tuple(map(float, geodesy().enu2geodetic(*position, *datum)))


def geodesy() -> ModuleType:
    """The library, or a GraphError that says how to get it."""
    try:
        import pymap3d
    except ImportError:
        raise GraphError(
            "GNSS needs the pymap3d library: run rosdep install, or pip install pymap3d"
        ) from None
    return pymap3d
