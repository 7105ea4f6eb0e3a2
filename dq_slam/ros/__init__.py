"""The ROS 2 node and the player. Their topics, services and parameters are the public part."""

from dq_slam.ros._context import ros_node, stream_qos
from dq_slam.ros._main import main
from dq_slam.ros._player import Player
