"""dq-slam node: the same as ros2 run dq_slam backend."""

from __future__ import annotations

import argparse
from importlib.util import find_spec

_EXAMPLES = """\
examples:
  dq-slam node
  dq-slam node --ros-args -p planar:=true -p state_dir:=map_state
  dq-slam node --ros-args --params-file config/dq_slam.yaml -r __ns:=/robot"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [-h] [--ros-args ...]"
    parser.epilog = _EXAMPLES
    parser.set_defaults(ros_args=[])


def run(args: argparse.Namespace) -> int:
    require_ros()
    from dq_slam.ros import main

    return main(args.ros_args)


def require_ros() -> None:
    """Raise an ImportError that says how to get ROS, if there is none."""
    if not find_spec("rclpy"):
        raise ImportError("this needs ROS 2, and rclpy is absent: source it, or use scripts/env")
