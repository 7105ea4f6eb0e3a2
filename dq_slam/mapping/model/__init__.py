"""What all of the node shares: settings, keys, poses, edges and events."""

from dq_slam.mapping.model._axes import to_ros_covariances
from dq_slam.mapping.model._batch import (
    DIGEST_SIZE,
    EdgeBatch,
    digests,
    edge_faults,
    limit_information,
    to_batch,
)
from dq_slam.mapping.model._edge import NO_LINK, Edge, EdgeKind, MatrixForm, gravity_edge
from dq_slam.mapping.model._events import (
    Datum,
    Event,
    KeyframeScan,
    Mark,
    Mount,
    NewRun,
    Revision,
    Sample,
)
from dq_slam.mapping.model._names import (
    MAX_ROBOTS,
    named_stamp,
    prefixed,
    renamed,
    robot_of,
    run_of,
    stamp_key,
)
from dq_slam.mapping.model._parameter_files import misspelt, misspelt_in_file, read_settings
from dq_slam.mapping.model._poses import (
    IDENTITY,
    SECOND,
    Floats,
    apart,
    chain,
    interpolate,
    inverse,
    is_near,
    is_pose,
)
from dq_slam.mapping.model._settings import RULES, Settings, to_pose
