"""The node without ROS: from serialised messages to edges, keyframes, the map and the journal.

The live node and a bag's replay share all of it.
"""

from dq_slam.mapping._batches import EdgeBatch
from dq_slam.mapping._cdr import SECOND
from dq_slam.mapping._correction import Correction
from dq_slam.mapping._encode import (
    Names,
    encode_odometry,
    encode_path,
    encode_pose_array,
    encode_pose_with_covariance,
    encode_transforms,
)
from dq_slam.mapping._estimate import Estimate, Snapshot, Trajectory
from dq_slam.mapping._front_ends import edge_sources
from dq_slam.mapping._intake import Intake
from dq_slam.mapping._journal import Journal
from dq_slam.mapping._keyframer import Sample
from dq_slam.mapping._messages import ODOMETRY, Edge, read_robot_odometry, read_transforms
from dq_slam.mapping._params_file import read_settings
from dq_slam.mapping._playback import Recorded, as_messages, playable_edges
from dq_slam.mapping._replay import input_topics, replay
from dq_slam.mapping._settings import RULES, Settings, to_pose
from dq_slam.mapping._timeline import distinct_seconds

__all__ = [
    "ODOMETRY",
    "RULES",
    "SECOND",
    "Correction",
    "Edge",
    "EdgeBatch",
    "Estimate",
    "Intake",
    "Journal",
    "Names",
    "Recorded",
    "Sample",
    "Settings",
    "Snapshot",
    "Trajectory",
    "as_messages",
    "distinct_seconds",
    "edge_sources",
    "encode_odometry",
    "encode_path",
    "encode_pose_array",
    "encode_pose_with_covariance",
    "encode_transforms",
    "input_topics",
    "playable_edges",
    "read_robot_odometry",
    "read_settings",
    "read_transforms",
    "replay",
    "to_pose",
]
