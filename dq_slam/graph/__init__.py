"""Pose graphs as arrays: keys, measurements and their validation.

`Graph` is a whole graph, and `GraphStore` one that grows.
"""

from dq_slam.graph._classes import EdgeClass, EdgeState
from dq_slam.graph._edges import NO_KEY, Edges, check_edges, check_pose, normalise_poses
from dq_slam.graph._forms import hold_in_plane, to_matrices, to_xy_yaw
from dq_slam.graph._graph import MAP, Graph, finish_graph, select_edges
from dq_slam.graph._information import (
    DEFAULT_VARIANCES,
    PLANAR_AXES,
    axes_of,
    from_covariances,
    from_information,
    repair_information,
)
from dq_slam.graph._keys import split_key
from dq_slam.graph._limits import MAX_INFORMATION, MAX_KEY_LENGTH, MAX_TRANSLATION
from dq_slam.graph._measurements import (
    GNSS_CORRELATION_TIME,
    check_fixes,
    check_gravity,
    check_points,
    position_information,
)
from dq_slam.graph._priors import (
    block_diagonal,
    free_axes,
    height_information,
    is_upright,
    levelling,
)
from dq_slam.graph._states import edges_between, with_state
from dq_slam.graph._store import GraphStore, Rows
from dq_slam.graph._validation import (
    GraphError,
    Key,
    as_keys,
    as_rows,
    check_size,
    find_faults,
    find_value_faults,
)

__all__ = [
    "DEFAULT_VARIANCES",
    "GNSS_CORRELATION_TIME",
    "MAP",
    "MAX_INFORMATION",
    "MAX_KEY_LENGTH",
    "MAX_TRANSLATION",
    "NO_KEY",
    "PLANAR_AXES",
    "EdgeClass",
    "EdgeState",
    "Edges",
    "Graph",
    "GraphError",
    "GraphStore",
    "Key",
    "Rows",
    "as_keys",
    "as_rows",
    "axes_of",
    "block_diagonal",
    "check_edges",
    "check_fixes",
    "check_gravity",
    "check_points",
    "check_pose",
    "check_size",
    "edges_between",
    "find_faults",
    "find_value_faults",
    "finish_graph",
    "free_axes",
    "from_covariances",
    "from_information",
    "height_information",
    "hold_in_plane",
    "is_upright",
    "levelling",
    "normalise_poses",
    "position_information",
    "repair_information",
    "select_edges",
    "split_key",
    "to_matrices",
    "to_xy_yaw",
    "with_state",
]
