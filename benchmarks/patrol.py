"""What an update costs on a long patrol: a closure, odometry alone, and under max_poses.

The robot drives the corridors of a grid of 20 m blocks in 3D, with a pose each metre and a closure
each five. Every figure is a ratio of times from this run.
"""

from __future__ import annotations

import argparse
import logging

import numpy as np
from common import header, row, timed

import dq_slam
from dq_slam.graph import is_odometry
from dq_slam.simulation import patrol_graph, position_error, stream, wander

_UPDATES, _STEP = 9, [[1, 0, 0, 0, 0, 0, 1]]


def add(backend: dq_slam.Backend, graph: dq_slam.Graph, rows: slice) -> None:
    """Give it some of a graph's edges."""
    ends = graph.source[rows], graph.target[rows]
    backend.add_edges(*ends, graph.measured[rows], information=graph.information[rows])


def closure_update(size: int) -> float:
    """The median seconds of an update that brings five poses and a closure, on 8 x 8 blocks."""
    graph, backend = patrol_graph(size, 8)[0], dq_slam.Backend()
    ends = 1 + np.flatnonzero(~is_odometry(graph))[-_UPDATES - 1 :]
    times = []
    for start, end in zip([0, *ends], ends, strict=False):
        add(backend, graph, slice(start, end))
        times.append(timed(backend.update)[0])
    return float(np.median(times[1:]))


def closures() -> None:
    small, large = closure_update(10_000), closure_update(100_000)
    header("a closure at 10,000 poses, ms", "at 100,000, ms", "ratio")
    row(f"{small * 1e3:.1f}", f"{large * 1e3:.1f}", f"{large / small:.0f}x")


def odometry_update(graph: dq_slam.Graph, trouble: str) -> float:
    """The median seconds of an update that brings one pose to each robot."""
    backend, last, robots = dq_slam.Backend(), len(graph.keys) - 1, [""]
    add(backend, graph, slice(None))
    if trouble == "priors and a second robot":
        backend.add_fixes([0, 9, last], dq_slam.solve(graph).poses[[0, 9, last], :3])
        robots.append("other/")
    elif trouble == "a zero-information edge":
        backend.add_edges([last], [last := last + 1], _STEP, information=np.zeros((1, 6, 6)))
    times = []
    for key in range(last, last + _UPDATES + 1):
        for robot in robots:
            backend.add_edges([f"{robot}{key}"], [f"{robot}{key + 1}"], _STEP)
        times.append(timed(backend.update)[0])
    return float(np.median(times[1:]))


def odometry() -> None:
    graph = wander(50_000, 10_000, reach=500)[0]
    plain = odometry_update(graph, "")
    header("an odometry-only update of 50,000 poses with", "ms", "over one without")
    for trouble in "priors and a second robot", "a zero-information edge":
        seconds = odometry_update(graph, trouble)
        row(trouble, f"{seconds * 1e3:.2f}", f"{seconds / plain:.1f}x")


def bounded() -> None:
    graph, truth = patrol_graph(60_000, 4)
    times = []
    for seconds, solution in stream(graph, dq_slam.Backend(robust=True, max_poses=3000)):  # noqa: B007
        times.append(seconds)
    tenths = [1e3 * tenth.mean() for tenth in np.array_split(np.array(times), 10)]
    errors = [position_error(each.poses, truth) for each in (solution, dq_slam.solve(graph))]
    header("second tenth, ms", "last tenth, ms", "ratio", "error, m", "of the full graph, m")
    cells = f"{tenths[1]:.1f}", f"{tenths[-1]:.1f}", f"{tenths[-1] / tenths[1]:.2f}x"
    row(*cells, *(f"{error:.3f}" for error in errors))


def main() -> None:
    parts = {each.__name__: each for each in (closures, odometry, bounded)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help="default: %(default)s")
    logging.getLogger("dq_slam").setLevel(logging.ERROR)
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
