"""dq-slam convert: write a graph in another format, without solving it."""

from __future__ import annotations

import argparse
from pathlib import Path

from dq_slam.cli import _files
from dq_slam.cli._progress import Progress
from dq_slam.graph import Graph
from dq_slam.io import (
    FORMATS,
    STORAGES,
    CarmenLog,
    check_outputs,
    is_stream,
    open_input,
    replay_recording,
    write_bag,
)

_STORAGE_BY_SUFFIX = {"": "mcap", ".mcap": "mcap", ".db3": "sqlite3"}
_EXAMPLES = """\
examples:
  dq-slam convert toro.graph graph.g2o
  dq-slam convert graph.g2o for_gtsam.g2o --output-convention gtsam
  dq-slam convert graph.g2o unsolved.tum
  dq-slam convert graph.g2o graph_bag
  dq-slam convert graph.g2o graph_bag_for_humble --format sqlite3"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EXAMPLES
    _files.add_input(parser)
    parser.add_argument(
        "output",
        metavar="OUT",
        type=_files.output_path,
        help="a .g2o, .json (Open3D), .tum or .kitti file, or with no suffix a new bag; "
        "- is standard output",
    )
    _files.add_output_format(parser, (*FORMATS, *STORAGES))
    _files.add_stamps(parser)


def run(args: argparse.Namespace) -> int:
    format = args.format
    if format is None and (Path(args.output).is_dir() or not is_stream(args.output)):
        format = _STORAGE_BY_SUFFIX.get(Path(args.output).suffix.lower())
    if format not in STORAGES:
        check_outputs(args.input, args.output, others=[args.stamps])
    with Progress("reading") as progress:
        source = open_input(args.input, args.convention, args.params_file)
        if isinstance(source, CarmenLog) and format in STORAGES:
            write_bag(source, args.output, format)
            return 0
        graph = _files.stamped(
            source if isinstance(source, Graph) else replay_recording(source).graph, args
        )
        progress("writing")
        if format in STORAGES:
            write_bag(graph, args.output, format)
        else:
            _files.save_output(graph, args)
    return 0
