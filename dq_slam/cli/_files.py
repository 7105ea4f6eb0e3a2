"""The file arguments that the commands share."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

from dq_slam.graph import Graph
from dq_slam.io import CONVENTIONS, load

STDOUT = "/dev/stdout"


def add_input(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that `load_input` reads."""
    parser.add_argument(
        "input",
        metavar="IN",
        type=lambda path: "/dev/stdin" if path == "-" else path,
        help="a g2o or TORO file, gzipped or not, or a bag; - is standard input",
    )
    parser.add_argument(
        "--convention",
        choices=CONVENTIONS,
        help="how IN's 3D g2o lines state rotation information: over half angles (g2o, the "
        "default) or in radians (gtsam, for files that GTSAM wrote)",
    )
    parser.add_argument(
        "--params-file", metavar="F", help="read a bag as a node with these parameters would"
    )


def load_input(args: argparse.Namespace) -> Graph:
    return load(args.input, convention=args.convention, params_file=args.params_file)


def add_output_format(parser: argparse.ArgumentParser, formats: Sequence[str]) -> None:
    """Add `format` and `output_convention`."""
    parser.add_argument("--format", choices=formats, help="OUT's format (default: by its name)")
    parser.add_argument(
        "--output-convention",
        choices=CONVENTIONS,
        help="the convention to write OUT in (default: --convention, or else g2o)",
    )


def output_convention(args: argparse.Namespace) -> str:
    return args.output_convention or args.convention or "g2o"


def output_path(path: str) -> str:
    if not path:
        raise argparse.ArgumentTypeError("expected a file name")
    return STDOUT if path == "-" else path
