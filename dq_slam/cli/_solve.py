"""dq-slam solve: optimise a graph, and write the result, a report and a picture."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import dq_slam
from dq_slam.cli import _files
from dq_slam.cli._laser import Scans
from dq_slam.cli._progress import Progress
from dq_slam.graph import EdgeState, Graph, GraphError, edges_between, with_state
from dq_slam.io import (
    FORMATS,
    check_outputs,
    check_picture,
    format_of,
    image_path,
    open_input,
    plot,
    replay_recording,
    save_trajectory,
    write_grid,
    write_report,
)
from dq_slam.solver import LOSSES, METHODS, Solution, robust_findings, solved_vertices

_EXAMPLES = """\
examples:
  dq-slam solve graph.g2o -o solved.g2o
  dq-slam solve graph.g2o --robust --report report.json --plot before_and_after.png
  dq-slam solve graph.g2o --robust --trust 0 1 --remove 4 5 -o solved.g2o
  dq-slam solve laser.clf.gz --map map.yaml --plot map.png -o scans.tum
  dq-slam solve from_gtsam.g2o --convention gtsam -o trajectory.tum
  dq-slam solve city.graph.gz --threads 2 --memory-limit 4G -o poses.kitti"""


class Input(NamedTuple):
    """What has been read."""

    graph: Graph
    remark: str = ""  # a line to print with the summary
    fields: Mapping[str, Any] = {}  # more for the report
    scans: Scans | None = None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EXAMPLES
    _files.add_input(parser)
    add_flags(parser)
    parser.add_argument(
        "--map",
        metavar="MAP.yaml",
        help="write the scans' occupancy grid for map_server, with a .pgm beside it",
    )


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add what `solve_and_write` reads."""
    add = parser.add_argument
    add(
        *("-o", "--output"),
        metavar="OUT",
        type=_files.output_path,
        help="write the result: a .g2o or .json (Open3D) graph, or a .tum or .kitti trajectory; "
        "- is standard output",
    )
    _files.add_output_format(parser, FORMATS)
    _files.add_stamps(parser)
    add("--report", metavar="R.json", type=_files.output_path, help="write a report as JSON")
    add("--plot", metavar="P.png", help="draw before and after, as .png, .svg or .pdf")

    add = parser.add_argument_group("solver").add_argument
    add("--robust", action="store_true", help="find false edges and leave them out")
    for flag, meaning in [("--trust", "never reject"), ("--remove", "leave out")]:
        add(
            flag,
            nargs=2,
            action="append",
            default=[],
            metavar=("SOURCE", "TARGET"),
            help=f"{meaning} the edges between two keys, or the priors with `map`; may be repeated",
        )
    add("--loss", choices=LOSSES, help="weigh large errors down (default: squares)")
    add(
        "--method",
        choices=METHODS,
        default="sparse",
        help="sparse (the default), or the paper's algorithm as it is printed",
    )
    add("--no-refine", action="store_true", help="stop after the rank-one completion")
    add("--threads", metavar="N", type=_count, help="use at most N threads")
    add("--memory-limit", metavar="SIZE", type=_size, help="the most to factor in, such as 4G")


def run(args: argparse.Namespace) -> int:
    return solve_and_write(args, [args.input], partial(_read, args))


def _read(args: argparse.Namespace, progress: Progress) -> Input:
    source = open_input(args.input, args.convention, args.params_file)
    if args.map and (isinstance(source, Graph) or not source.settings.scan_topic):
        raise GraphError(
            "--map needs scans: give a CARMEN log, or a bag with scan_topic in --params-file"
        )
    if isinstance(source, Graph):
        return Input(source)
    replayed = replay_recording(source, partial(progress.bar, "reading"))
    return Input(
        replayed.graph, scans=Scans(source, replayed) if source.settings.scan_topic else None
    )


def solve_and_write(
    args: argparse.Namespace,
    inputs: list[str],
    read: Callable[[Progress], Input],
) -> int:
    """Check the outputs, read, solve and write."""
    yaml = getattr(args, "map", None)
    outputs = args.output, args.report, args.plot, yaml, yaml and str(image_path(yaml))
    check_outputs(inputs[0], *outputs, others=[*inputs, args.stamps])
    if args.plot:
        check_picture(args.plot)
    with Progress("reading") as progress:
        graph, remark, fields, scans = read(progress)
        # The scan matcher counts on robust mode to undo its false closures.
        robust = args.robust or bool(scans and scans.replayed.path and scans.source.settings.robust)
        graph = _with_states(_files.stamped(graph, args), args)
        progress("solving")
        solution = dq_slam.solve(
            graph,
            robust=robust,
            method=args.method,
            refine=not args.no_refine,
            loss=args.loss,
            threads=args.threads,
            memory_limit=args.memory_limit,
            progress=progress,
        )
        progress("writing")
        format = args.output and (args.format or format_of(args.output))
        if scans and scans.replayed.path and format in ("tum", "kitti"):
            save_trajectory(*scans.trajectory(solution), args.output, format)
        elif args.output:
            _files.save_output(solution, args)
        if args.report:
            write_report(solution, args.report, **fields)
        grid = None
        if scans and (yaml or args.plot):
            progress("drawing the grid")
            grid = scans.grid(solution)
        if yaml and grid:
            write_grid(yaml, *grid)
        if args.plot:
            progress("drawing")
            after = f"after: chi2 {solution.chi2:.7g}"
            plot(
                args.plot,
                graph,
                solved_vertices(solution),
                rejected=solution.rejected,
                title=after,
                grid=grid,
            )
    taken = _files.STDOUT in (args.output, args.report)
    summary = "\n".join(filter(None, [remark, _summary(solution, robust)]))
    print(summary, file=sys.stderr if taken else sys.stdout)
    return 0


def _with_states(graph: Graph, args: argparse.Namespace) -> Graph:
    """Apply --remove and --trust."""
    for flag, state in ("remove", EdgeState.REMOVED), ("trust", EdgeState.TRUSTED):
        for source, target in getattr(args, flag):
            try:
                graph = with_state(graph, edges_between(graph, source, target), state)
            except GraphError as error:
                raise GraphError(f"--{flag} {source} {target}: {error}") from None
    return graph


def _summary(solution: Solution, robust: bool) -> str:
    graph, components = solution.graph, int(solution.piece.max()) + 1
    lines = [
        f"{len(graph.keys):,} poses, "
        + (f"{len(graph.landmarks):,} landmarks, " if graph.landmarks else "")
        + f"{len(graph.source):,} edges, {'2D' if graph.planar else '3D'}"
        + (f", in {components:,} pieces" if components > 1 else ""),
        f"  {'stage':<14}{'chi2':>14}{'iterations':>12}{'ms':>10}",
    ]
    for name, chi2, iterations, seconds in solution.stages:
        lines.append(f"  {name:<14}{chi2:>14.7g}{iterations:>12}{seconds * 1e3:>10.1f}")
    if robust:
        lines.append(f"rejected {len(solution.rejected):,} of {len(graph.source):,} edges")
    if found := robust_findings(solution):
        scales = ", ".join(f"{name} {scale:g}" for name, scale in found.noise_scales.items())
        lines.append(f"learned variance over stated: {scales}")
    if not solution.converged:
        lines.append("not converged: the last stage ran out of iterations")
    return "\n".join([*lines, f"chi2 {solution.chi2:.7g}"])


def _count(text: str) -> int:
    if not re.fullmatch(r"[1-9][0-9]{0,3}", text):
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 to 9999, got {text!r}")
    return int(text)


def _size(text: str) -> int:
    """Bytes, or a number with K, M, G or T for powers of 1024."""
    match = re.fullmatch(r"([0-9]{1,15}(?:\.[0-9]+)?) ?(?:([KMGT])I?)?B?", text.upper())
    size = float(match[1]) * 1024 ** " KMGT".index(match[2] or " ") if match else 0
    if not 1 <= size < 2**63:
        raise argparse.ArgumentTypeError(f"expected a size such as 500M or 4G, got {text!r}")
    return int(size)
