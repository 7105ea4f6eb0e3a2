"""The lines that a graph file may hold, in the formats of g2o, TORO, iSAM and their users."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam.io._conventions import PLANAR_ENTRIES, SPATIAL_ENTRIES, Entries, upper_triangle

XY, XYZ = "x y", "x y z"
PLANE, VECTORS, W_FIRST = "a b c d", "dx dy dz mx my mz", "qw qx qy qz"
XY_YAW, EULER, QUATERNION = "x y yaw", "x y z roll pitch yaw", "x y z qx qy qz qw"
TORO_ENTRIES = np.array([0, 0, 1, 5, 0, 1]), np.array([0, 1, 1, 5, 5, 5])  # xx xy yy tt xt yt

_NO_ENTRIES = upper_triangle(np.arange(0))
XY_ENTRIES, XYZ_ENTRIES = upper_triangle(np.arange(2)), upper_triangle(np.arange(3))


class Layout(NamedTuple):
    """The fields after a tag: ids of vertices, ids of sensor offsets, a pose, then a matrix."""

    role: str  # vertex, edge, offset, plane, switch, fix or equiv
    ids: int  # an edge with one is a prior; -1 is any number
    pose: str = ""
    planar: bool | None = None
    entries: Entries = _NO_ENTRIES
    offsets: int = 0
    may_be_bare: bool = False  # a line may leave out the matrix
    may_be_typed: bool = False  # every line may end in RTAB-Map's type of link
    in_radians: bool = False  # whatever the convention
    covariance: bool = False  # the matrix is a covariance, not information
    point: bool = False  # the last id is a point landmark's, and an offset is the observer's

    @property
    def pose_size(self) -> int:
        return len(self.pose.split())

    @property
    def fields(self) -> int:
        return abs(self.ids) + self.offsets + self.pose_size + len(self.entries[0])

    def allows(self, fields: int) -> bool:
        bare = self.fields - len(self.entries[0])
        return fields == self.fields or (self.may_be_bare and fields == bare)

    def describe(self) -> str:
        matrix = len(self.entries[0])
        parts = [
            {1: "an id", 2: "2 ids", 3: "3 ids", -1: "one or more ids"}[self.ids],
            ("", "an offset's id", "2 offsets' ids")[self.offsets],
            self.pose,
            f"{matrix} matrix entries" if matrix else "",
        ]
        described = ", ".join(filter(None, parts))
        return described if self.ids < 0 else f"{self.fields} fields ({described})"


_VERTEX_2D = Layout("vertex", 1, XY_YAW, True)
_TORO_2D = Layout("edge", 2, XY_YAW, True, TORO_ENTRIES, may_be_bare=True)
_SE2 = Layout("edge", 2, XY_YAW, True, PLANAR_ENTRIES, may_be_typed=True)
_SE3 = Layout("edge", 2, QUATERNION, False, SPATIAL_ENTRIES, may_be_typed=True)
_EULER_3D = Layout("edge", 2, EULER, False, SPATIAL_ENTRIES)

LAYOUTS = {
    # g2o
    "VERTEX_SE2": _VERTEX_2D,
    "VERTEX_SE3:QUAT": Layout("vertex", 1, QUATERNION, False),
    "EDGE_SE2": _SE2._replace(may_be_bare=True),
    "EDGE_SE3:QUAT": _SE3._replace(may_be_bare=True),
    "EDGE_SE2_OFFSET": Layout("edge", 2, XY_YAW, True, PLANAR_ENTRIES, 2),
    "EDGE_SE3_OFFSET": Layout("edge", 2, QUATERNION, False, SPATIAL_ENTRIES, 2),
    "EDGE_PRIOR_SE2": Layout("edge", 1, XY_YAW, True, PLANAR_ENTRIES),
    "EDGE_PRIOR_SE2_XY": Layout("edge", 1, XY, True, XY_ENTRIES),
    "EDGE_SE3_PRIOR": Layout("edge", 1, QUATERNION, False, SPATIAL_ENTRIES, 1),
    "EDGE_SE3_XYZ_PRIOR": Layout("edge", 1, XYZ, False, XYZ_ENTRIES, 1),
    "VERTEX_XY": Layout("vertex", 1, XY, point=True),
    "VERTEX_TRACKXYZ": Layout("vertex", 1, XYZ, point=True),
    "EDGE_SE2_XY": Layout("edge", 2, XY, True, XY_ENTRIES, point=True),
    "EDGE_SE2_POINTXY_OFFSET": Layout("edge", 2, XY, True, XY_ENTRIES, 1, point=True),
    "EDGE_SE3_TRACKXYZ": Layout("edge", 2, XYZ, False, XYZ_ENTRIES, 1, point=True),
    "EDGE_PRIOR_XY": Layout("edge", 1, XY, True, XY_ENTRIES, point=True),
    "EDGE_POINTXYZ_PRIOR": Layout("edge", 1, XYZ, False, XYZ_ENTRIES, point=True),
    "PARAMS_SE2OFFSET": Layout("offset", 1, XY_YAW),
    "PARAMS_SE3OFFSET": Layout("offset", 1, QUATERNION),
    "FIX": Layout("fix", -1),
    "VERTEX_SE3:EXPMAP": Layout("vertex", 1, QUATERNION, False),
    "EDGE_SE3:EXPMAP": Layout("edge", 2, QUATERNION, False, SPATIAL_ENTRIES, in_radians=True),
    "VERTEX_SE3": Layout("vertex", 1, EULER, False),
    # RTAB-Map's tag sightings, and the switchable closures that it has from Vertigo
    "EDGE_SE3": _SE3,
    "EDGE_SE2_SWITCHABLE": _SE2._replace(ids=3),
    "EDGE_SE3_SWITCHABLE": _SE3._replace(ids=3),
    "VERTEX_SWITCH": Layout("switch", 1, "value"),
    "EDGE_SWITCH_PRIOR": Layout("switch", 1, "value weight"),
    # dq_slam's own, since g2o has no planar prior with an offset
    "DQ_SLAM_PRIOR_SE2": Layout("edge", 1, XY_YAW, True, PLANAR_ENTRIES, 1),
    # hdl_graph_slam
    "EDGE_SE3_PRIORXY": Layout("edge", 1, XY, False, XY_ENTRIES),
    "EDGE_SE3_PRIORXYZ": Layout("edge", 1, XYZ, False, XYZ_ENTRIES),
    "EDGE_SE3_PRIORVEC": Layout("edge", 1, VECTORS, False, XYZ_ENTRIES),
    "EDGE_SE3_PRIORQUAT": Layout("edge", 1, W_FIRST, False, XYZ_ENTRIES),
    "EDGE_SE3_PLANE": Layout("edge", 2, PLANE, False, XYZ_ENTRIES),
    "VERTEX_PLANE": Layout("plane", 1, f"{PLANE} red green blue"),
    # TORO
    "VERTEX": _VERTEX_2D,
    "VERTEX2": _VERTEX_2D,
    "VERTEX3": Layout("vertex", 1, EULER, False),
    "EDGE": _TORO_2D,
    "EDGE2": _TORO_2D,
    "EDGE3": _EULER_3D._replace(may_be_bare=True),
    "EQUIV": Layout("equiv", 2),
    # iSAM, and GTSAM's copy of Victoria Park
    "ODOMETRY": Layout("edge", 2, XY_YAW, True, PLANAR_ENTRIES, covariance=True),
    "LANDMARK": Layout("edge", 2, XY, True, XY_ENTRIES, covariance=True, point=True),
    "POINT3": Layout("edge", 2, XYZ, False, XYZ_ENTRIES, may_be_bare=True, point=True),
}
for _tag in "EDGE_PRIOR_SE2", "EDGE_PRIOR_SE2_XY", "EDGE_SE3_PRIOR", "EDGE_POINTXYZ_PRIOR":
    LAYOUTS[_tag] = LAYOUTS[_tag]._replace(may_be_typed=True)
for _tag in "EDGE_SE2_XY", "EDGE_SE3_TRACKXYZ":
    LAYOUTS[_tag] = LAYOUTS[_tag]._replace(may_be_typed=True, may_be_bare=True)

# Where two writers give one tag different fields.
_OTHER_LAYOUTS = {"EDGE_SE3": _EULER_3D, "VERTEX_PLANE": Layout("plane", 1, PLANE)}


def layout_of(tag: str, fields: int) -> Layout:
    """The layout of a tag's lines that have so many fields."""
    other = _OTHER_LAYOUTS.get(tag)
    return other if other and other.fields == fields else LAYOUTS[tag]
