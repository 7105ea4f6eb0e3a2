"""Time the cold solve beside GTSAM, g2o and Ceres, each stopped within 0.1% of the optimum.

Each peer runs Gauss-Newton, and Levenberg-Marquardt if that fails. Building its graph, its
spanning-tree start and scoring its iterations are not timed. Times are the best of at least
three rounds. Ceres is timed for as many iterations as g2o needs; peers/ceres.py says how.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from common import geometric_mean, header, load, optima, parser, row, timed, without_completion
from peers import G2oRun, Gtsam, GtsamRun, chi2, spanning_tree
from peers.ceres import CeresRun

import dq_slam

LARGER = (
    *("intel", "manhattan", "kitti_00", "city10000", "ais2klinik"),
    *("parking-garage", "sphere2500", "torus3D", "cubicle"),
)
GRAPHS = (*LARGER, "CSAIL", "MIT", "tinyGrid3D", "smallGrid3D", "sphere_bignoise_vertex3")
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


def g2o_iterations(
    graph: dq_slam.Graph, start: np.ndarray, reached: Reached, damped: bool
) -> int | None:
    """How many it needs, or None."""
    scout = G2oRun(graph, start, damped)
    for count in range(1, _MOST_ITERATIONS + 1):
        scout.optimise(1)
        if reached(scout.poses()):
            return count
    return None


def time_g2o(
    graph: dq_slam.Graph, start: np.ndarray, reached: Reached, damped: bool
) -> float | None:
    """Time a run of just the iterations that it needs."""
    if (count := g2o_iterations(graph, start, reached, damped)) is None:
        return None
    run = G2oRun(graph, start, damped)
    seconds = timed(partial(run.optimise, count))[0]
    return seconds if reached(run.poses()) else None


def ceres_timer(graph: dq_slam.Graph, start: np.ndarray, reached: Reached) -> Timer:
    """What times its linear algebra, for the iterations that Gauss-Newton needs from this start."""
    counts = (g2o_iterations(graph, start, reached, damped) for damped in (False, True))
    count = next(filter(None, counts), None)
    return partial(CeresRun(graph, start).seconds, count) if count else lambda: None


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


def compare(name: str, threads: int | None) -> tuple[float, float]:
    """Print one graph's row.

    Return how many times faster dq_slam is than the fastest peer, and than with no completion.
    """
    graph, optimum = load(name), optima()[name]

    def reached(poses: np.ndarray) -> bool:
        return chi2(graph, poses) <= 1.001 * optimum

    def time_ours() -> float | None:
        # Twice, since the run that counts g2o's iterations warms the caches for it too.
        seconds, solution = timed(lambda: dq_slam.solve(graph, threads=threads), 2)
        return seconds if reached(solution.poses) else None

    start = spanning_tree(graph)
    measures = (
        partial(time_gtsam, Gtsam(graph), start, reached),
        partial(time_g2o, graph, start, reached),
    )
    timers = *map(first_to_succeed, measures), ceres_timer(graph, start, reached)
    ours, bare, *peers = best_times([time_ours, without_completion()(time_ours), *timers])
    if not ours:
        raise SystemExit(f"{name}: dq_slam did not reach the optimum")
    ratio = min((seconds / ours for seconds in peers if seconds), default=np.nan)
    times = [f"{seconds * 1e3:.1f}" if seconds else "failed" for seconds in (ours, bare, *peers)]
    row(name, len(graph.keys), len(graph.source), *times, f"{ratio:.1f}x" * (ratio > 0))
    return ratio, (bare or np.nan) / ours


def main() -> None:
    arguments = parser(__doc__, GRAPHS).parse_args()
    times = "dq_slam, ms", "with no completion", "GTSAM", "g2o", "Ceres"
    header("graph", "poses", "edges", *times, "over the fastest")
    ratios = {name: compare(name, arguments.threads) for name in arguments.graphs}
    print()
    for title, names in ("all", ratios), ("the nine larger", ratios.keys() & LARGER):
        columns = np.transpose([ratios[name] for name in names])
        means = [f"{geometric_mean(column[column > 0]):.2f}x" for column in columns]
        print(f"geometric means of {title}, over the fastest and over no completion:", *means)


if __name__ == "__main__":
    main()
