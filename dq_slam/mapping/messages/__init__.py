"""Serialised ROS messages and other systems' graphs: their readers, writers and topics."""

from dq_slam.mapping.messages._encode import (
    Names,
    encode_grid,
    encode_nav_sat_fix,
    encode_odometry,
    encode_path,
    encode_pose_array,
    encode_pose_with_covariance,
    encode_scan,
    encode_transforms,
)
from dq_slam.mapping.messages._readings import (
    LASER_SCAN,
    NAV_SAT_FIX,
    Fix,
    InitialPose,
    LaserScan,
    Reading,
    Sighting,
    Vertical,
)
from dq_slam.mapping.messages._rtabmap import RtabmapLinks, WholeGraph
from dq_slam.mapping.messages._standard import (
    ODOMETRY,
    Command,
    Odometry,
    Transform,
    read_transforms,
)
from dq_slam.mapping.messages._topics import (
    Read,
    Received,
    Role,
    Topic,
    robot_topics,
    shared_topics,
)
