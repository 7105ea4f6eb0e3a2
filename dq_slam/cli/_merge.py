"""dq-slam merge: join two runs whose ids overlap, and solve them as one."""

from __future__ import annotations

import argparse

from dq_slam.cli import _files, _solve
from dq_slam.io import load, merge

_EXAMPLES = """\
A keeps its ids and its frame, and B's ids are moved past A's. --trust, --remove and --stamps take
the new ids.

examples:
  dq-slam merge monday.g2o tuesday.g2o --links matches.g2o -o both.g2o
  dq-slam merge monday.g2o tuesday.g2o --links matches.g2o --robust --report both.json
  dq-slam merge odometry.tum --links loops.g2o -o closed.tum"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EXAMPLES
    parser.add_argument("first", metavar="A", help="a graph file, a trajectory or a bag")
    parser.add_argument(
        "second", metavar="B", nargs="?", help="another; without it, L closes loops of A"
    )
    parser.add_argument(
        "--links",
        metavar="L",
        required=True,
        help="a graph file of edges from ids of A to ids of B",
    )
    _files.add_reading(parser)
    _solve.add_flags(parser)


def run(args: argparse.Namespace) -> int:
    runs = [path for path in (args.first, args.second) if path is not None]

    def read(_: object) -> _solve.Input:
        first, *rest = (
            load(p, convention=args.convention, params_file=args.params_file) for p in runs
        )
        graph, keys, rule = merge(first, rest[0] if rest else None, args.links, args.convention)
        return _solve.Input(graph, rule and f"A keeps its ids; {rule}", {"keys_of_b": keys})

    return _solve.solve_and_write(args, [*runs, args.links], read)
