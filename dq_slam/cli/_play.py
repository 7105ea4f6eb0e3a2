"""dq-slam play: publish a graph's edges, or a bag's, as a robot would."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from functools import partial

from dq_slam.cli import _files
from dq_slam.cli._node import require_ros
from dq_slam.cli._progress import Progress
from dq_slam.graph import Graph
from dq_slam.io import open_input
from dq_slam.mapping.messages import ODOMETRY
from dq_slam.mapping.model import read_settings
from dq_slam.mapping.offline import Recorded, as_messages, check_playable, without_map_frame

_EXAMPLES = """\
examples:
  dq-slam play graph.g2o
  dq-slam play graph.g2o --rate 0.2 --ros-args -r __ns:=/robot
  dq-slam play run_bag --clock --rate 1 --params-file my_robot.yaml"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EXAMPLES
    _files.add_input(parser)
    add = parser.add_argument
    add(
        "--rate",
        metavar="R",
        type=_positive,
        help="play at R times the recorded speed, which for a graph is 100 poses a second "
        "(default: as fast as the node takes it)",
    )
    add("--clock", action="store_true", help="publish /clock, for a node with use_sim_time")
    add("--loop", action="store_true", help="start again at the end, until Ctrl-C")
    add(
        "--wait",
        metavar="S",
        type=_positive,
        default=30.0,
        help="give up if no node listens for S seconds (default: 30)",
    )
    parser.set_defaults(ros_args=[])


def run(args: argparse.Namespace) -> int:
    require_ros()
    from dq_slam.ros import Player, ros_node

    with Progress("reading") as progress:
        source = open_input(args.input, args.convention, args.params_file)
        if isinstance(source, Graph):
            settings = read_settings(args.params_file)
            check_playable(source)
            # Without a clock the edges have no stamp, and the node takes the time of their arrival.
            topics = {settings.edges_topic: ODOMETRY}
            messages = partial(as_messages, source, settings, args.clock)
        else:
            topics = source.topics
            messages = partial(without_map_frame, source.messages, source.settings)

        def counted() -> Iterator[Recorded]:
            for count, message in enumerate(messages(), 1):
                progress(f"message {count:,}")
                yield message

        with ros_node("dq_slam_player", args.ros_args) as node:
            progress("waiting for a node")
            player = Player(node, topics, args.clock, args.wait)
            count = player.play(counted(), args.rate)
            while args.loop:
                player.play(counted(), args.rate)
    print(f"played {count:,} messages")
    return 0


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a number above 0, got {text!r}")
