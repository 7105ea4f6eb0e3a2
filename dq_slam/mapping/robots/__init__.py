"""Each robot's odometry and tf, and where its keyframes lie along that odometry."""

from dq_slam.mapping.robots._history import Keyframe, OdometryHistory, OdometrySegment
from dq_slam.mapping.robots._keyframer import odometry_variances
from dq_slam.mapping.robots._numbering import Reuse
from dq_slam.mapping.robots._resets import LOST_VARIANCE, Tracking
from dq_slam.mapping.robots._robot import Robot, ScanPose
from dq_slam.mapping.robots._tf_tree import TfTree
