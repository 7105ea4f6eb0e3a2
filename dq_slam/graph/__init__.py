"""Pose graphs as arrays: keys, measurements and their validation.

`Graph` is a whole graph, and `GraphStore` one that grows.
"""

from dq_slam.graph._edges import check_edges, check_pose, normalise_poses
from dq_slam.graph._graph import MAP, Graph, build_graph, split_key
from dq_slam.graph._information import (
    DEFAULT_VARIANCES,
    PLANAR_AXES,
    from_covariances,
    from_information,
    repair_information,
)
from dq_slam.graph._limits import MAX_KEY_LENGTH, MAX_TRANSLATION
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
    "MAP",
    "MAX_KEY_LENGTH",
    "MAX_TRANSLATION",
    "PLANAR_AXES",
    "Graph",
    "GraphError",
    "GraphStore",
    "Key",
    "Rows",
    "as_keys",
    "as_rows",
    "build_graph",
    "check_edges",
    "check_pose",
    "check_size",
    "find_faults",
    "find_value_faults",
    "from_covariances",
    "from_information",
    "normalise_poses",
    "repair_information",
    "split_key",
]
