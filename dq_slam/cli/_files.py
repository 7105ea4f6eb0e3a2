"""The file arguments that the commands share."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Sequence

import numpy as np

from dq_slam.graph import MAP, Graph
from dq_slam.io import CONVENTIONS, ISAM, load, save, with_stamps
from dq_slam.solver import Solution

STDOUT = "/dev/stdout"


def add_input(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that `load_input` reads."""
    parser.add_argument(
        "input",
        metavar="IN",
        type=lambda path: "/dev/stdin" if path == "-" else path,
        help="a graph file, a trajectory or a CARMEN log, compressed or not, or a bag; "
        "- is standard input",
    )
    add_reading(parser)


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that say how to read an input."""
    parser.add_argument(
        "--convention",
        choices=[*CONVENTIONS, ISAM],
        help="which program wrote the input: 3D rotation information is over half angles (g2o, the "
        "default) or in radians (gtsam); iSAM's lines hold a square-root information (isam)",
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


def add_stamps(parser: argparse.ArgumentParser) -> None:
    """Add the argument that `stamped` reads."""
    parser.add_argument(
        "--stamps",
        metavar="FILE",
        help="the poses' times, for a .tum: one a line, or an id and a time",
    )


def stamped(graph: Graph, args: argparse.Namespace) -> Graph:
    return with_stamps(graph, args.stamps) if args.stamps else graph


def save_output(data: Solution | Graph, args: argparse.Namespace) -> None:
    """Write OUT, and say what GTSAM will not see of a file that is for it."""
    given = args.convention if args.convention in CONVENTIONS else "g2o"
    save(data, args.output, format=args.format, convention=args.output_convention or given)
    graph = data if isinstance(data, Graph) else data.graph
    unread = np.count_nonzero((graph.source == MAP) | (graph.target >= len(graph.keys)))
    if args.output_convention == "gtsam" and unread:
        text = "GTSAM's reader passes over priors and sightings of points, and the file has %d"
        logging.getLogger("dq_slam").warning(text, unread)


def output_path(path: str) -> str:
    if not path:
        raise argparse.ArgumentTypeError("expected a file name")
    return STDOUT if path == "-" else path
