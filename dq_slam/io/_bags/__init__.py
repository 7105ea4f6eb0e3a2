"""Read and write bags, through the `rosbags` library and with no ROS."""

from dq_slam.io._bags._bag import Bag, read_bag, replay_recording
from dq_slam.io._bags._finding import is_bag
from dq_slam.io._bags._writing import STORAGES, write_bag
