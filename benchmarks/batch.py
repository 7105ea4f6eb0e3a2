"""Time the cold solve beside GTSAM and g2o, each stopped once it is within 0.1% of the optimum.

Each peer runs Gauss-Newton, and Levenberg-Marquardt if that fails. Building its graph, its
spanning-tree start and scoring its iterations are not timed. Times are the best of at least
three rounds.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from common import geometric_mean, header, load, optima, parser, row, timed
from peers import G2oRun, Gtsam, GtsamRun, chi2, spanning_tree

import dq_slam

GRAPHS = (
    *("intel", "manhattan", "kitti_00", "city10000", "ais2klinik"),
    *("parking-garage", "sphere2500", "torus3D", "cubicle"),
)
_MOST_ITERATIONS = 30
_FEWEST_ROUNDS, _SECONDS = 3, 8.0  # for each graph

Timer = Callable[[], float | None]
Reached = Callable[[np.ndarray], bool]


def time_gtsam(peer: Gtsam, start: np.ndarray, reached: Reached, damped: bool) -> float | None:
    """Seconds until the first iteration that reaches the optimum, or None."""
    run, total = GtsamRun(peer, start, damped), 0.0
    iterations = run.iterate()
    try:
        for _ in range(_MOST_ITERATIONS):
            total += timed(lambda: next(iterations))[0]
            if reached(run.poses()):
                return total
    except RuntimeError:  # an indeterminate linear system
        pass
    return None


def time_g2o(
    graph: dq_slam.Graph, start: np.ndarray, reached: Reached, damped: bool
) -> float | None:
    """Count the iterations that it needs, and then time a run of just that many."""
    scout = G2oRun(graph, start, damped)
    for count in range(1, _MOST_ITERATIONS + 1):
        scout.optimise(1)
        if reached(scout.poses()):
            run = G2oRun(graph, start, damped)
            seconds = timed(partial(run.optimise, count))[0]
            return seconds if reached(run.poses()) else None
    return None


def first_to_succeed(measure: Callable[[bool], float | None]) -> Timer:
    """What times a peer with the first of its two optimisers that reaches the optimum."""
    for damped in (False, True):
        if measure(damped) is not None:
            return partial(measure, damped)
    return lambda: None


def best_times(timers: list[Timer]) -> list[float | None]:
    """Each solver's best time. They take turns, so that a busy moment favours none."""
    rounds, start = list[list[float | None]](), time.perf_counter()
    while len(rounds) < _FEWEST_ROUNDS or time.perf_counter() - start < _SECONDS:
        rounds.append([timer() for timer in timers])
    return [min(filter(None, times), default=None) for times in zip(*rounds, strict=True)]


def compare(name: str, threads: int | None) -> float | None:
    """Print one graph's row. Return how many times faster dq_slam is than the faster peer."""
    graph, optimum = load(name), optima()[name]

    def reached(poses: np.ndarray) -> bool:
        return chi2(graph, poses) <= 1.001 * optimum

    def time_ours() -> float:
        # Twice, since the run that counts g2o's iterations warms the caches for it too.
        seconds, solution = timed(lambda: dq_slam.solve(graph, threads=threads), 2)
        if not reached(solution.poses):
            raise SystemExit(f"{name}: dq_slam ended at chi2 {solution.chi2}, not {optimum}")
        return seconds

    start = spanning_tree(graph)
    measures = (
        partial(time_gtsam, Gtsam(graph), start, reached),
        partial(time_g2o, graph, start, reached),
    )
    ours, *peers = best_times([time_ours, *map(first_to_succeed, measures)])
    ratio = min((seconds / ours for seconds in peers if seconds), default=None)
    times = [f"{seconds * 1e3:.1f}" if seconds else "failed" for seconds in (ours, *peers)]
    row(name, len(graph.keys), len(graph.source), *times, f"{ratio:.1f}x" if ratio else "")
    return ratio


def main() -> None:
    arguments = parser(__doc__, GRAPHS).parse_args()
    header("graph", "poses", "edges", "dq_slam, ms", "GTSAM, ms", "g2o, ms", "over the faster")
    ratios = [compare(name, arguments.threads) for name in arguments.graphs]
    print(f"\ngeometric mean: {geometric_mean(filter(None, ratios)):.1f}x")


if __name__ == "__main__":
    main()
