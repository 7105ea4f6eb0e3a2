"""Pose graphs as arrays: keys, measurements and their validation.

`Graph` is a whole graph, and `GraphStore` one that grows. `details` and `with_details` give other
packages the parts of a graph that users do not see.
"""

from dq_slam.graph._classes import EdgeClass, EdgeState, StatedClass, classify_priors
from dq_slam.graph._edges import (
    NO_KEY,
    CheckedEdges,
    check_edges,
    check_pose,
    normalise_edges,
    normalise_poses,
)
from dq_slam.graph._forms import as_poses, as_spatial, hold_in_plane, to_matrices, to_xy_yaw
from dq_slam.graph._graph import (
    MAP,
    Graph,
    details,
    edge_classes,
    finish_graph,
    has_edge,
    in_state,
    is_odometry,
    is_removed,
    is_tag,
    select_edges,
    vertex_keys,
    with_details,
)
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
from dq_slam.graph._rows import PagedRows, Pages, Rows
from dq_slam.graph._states import edges_between, with_state
from dq_slam.graph._store import Anchor, FrozenGraph, GraphStore
from dq_slam.graph._validation import (
    GraphError,
    Key,
    as_keys,
    as_rows,
    check_size,
    find_faults,
    find_value_faults,
)
