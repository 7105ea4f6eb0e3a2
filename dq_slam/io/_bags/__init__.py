"""Read and write bags, through the `rosbags` library and with no ROS."""

from dq_slam.io._bags._bag import STORAGES, Bag, is_bag, read_bag, replay_recording, write_bag
