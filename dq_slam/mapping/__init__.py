"""The node without ROS: from serialised messages to edges, the map, TF and the journal.

`Intake` turns messages into events, `Journal` stores those, and `Estimate` solves them.
`Corrections` says what to broadcast. The live node and a bag's replay share all of it.
"""

from dq_slam.mapping._cdr import SECOND
from dq_slam.mapping._correction import NOTHING, Broadcast, Corrections
from dq_slam.mapping._encode import (
    Names,
    encode_nav_sat_fix,
    encode_odometry,
    encode_path,
    encode_pose_array,
    encode_pose_with_covariance,
    encode_transforms,
)
from dq_slam.mapping._estimate import Estimate, Snapshot, Trajectory
from dq_slam.mapping._events import Datum, Event, Sample
from dq_slam.mapping._geodesy import from_map
from dq_slam.mapping._intake import Intake
from dq_slam.mapping._journal import Journal
from dq_slam.mapping._messages import ODOMETRY, read_transforms
from dq_slam.mapping._names import prefixed, robot_of, run_of
from dq_slam.mapping._params_file import read_settings
from dq_slam.mapping._playback import Recorded, as_messages, playable_edges, without_map_frame
from dq_slam.mapping._readings import NAV_SAT_FIX
from dq_slam.mapping._replay import input_topics, replay
from dq_slam.mapping._settings import RULES, Settings, to_pose
from dq_slam.mapping._timeline import distinct_seconds
from dq_slam.mapping._topics import Read, Role, Topic, robot_topics, shared_topics

__all__ = [
    "NAV_SAT_FIX",
    "NOTHING",
    "ODOMETRY",
    "RULES",
    "SECOND",
    "Broadcast",
    "Corrections",
    "Datum",
    "Estimate",
    "Event",
    "Intake",
    "Journal",
    "Names",
    "Read",
    "Recorded",
    "Role",
    "Sample",
    "Settings",
    "Snapshot",
    "Topic",
    "Trajectory",
    "as_messages",
    "distinct_seconds",
    "encode_nav_sat_fix",
    "encode_odometry",
    "encode_path",
    "encode_pose_array",
    "encode_pose_with_covariance",
    "encode_transforms",
    "from_map",
    "input_topics",
    "playable_edges",
    "prefixed",
    "read_settings",
    "read_transforms",
    "replay",
    "robot_of",
    "robot_topics",
    "run_of",
    "shared_topics",
    "to_pose",
    "without_map_frame",
]
