"""Stream graphs, ten poses and their edges an update, beside GTSAM's iSAM2.

Both return the whole estimate after each update. dq_slam's time has `add_edges` in it; making
iSAM2's factors and first guesses is not timed. Totals are the best of three runs.
"""

from __future__ import annotations

import time
from collections.abc import Iterator

import gtsam
import numpy as np
from common import geometric_mean, header, load, optima, parser, row
from peers import Gtsam, chi2

import dq_slam
from dq_slam.simulation import batches, stream

GRAPHS = ("intel", "kitti_00", "sphere2500", "city10000", "parking-garage", "manhattan")
_REPEATS, _LONG = 3, 5.0  # a run longer than that many seconds is not repeated


def run_ours(graph: dq_slam.Graph, threads: int | None) -> np.ndarray:
    """The seconds that each update took."""
    backend = dq_slam.Backend(graph.planar, threads=threads)
    return np.array([seconds for seconds, _ in stream(graph, backend)])


def run_isam2(graph: dq_slam.Graph) -> Iterator[tuple[float, gtsam.Values]]:
    """The seconds and the estimate of each update, with iSAM2's default parameters."""
    peer, isam = Gtsam(graph), gtsam.ISAM2()
    estimate = gtsam.Values()
    for chosen in batches(graph):
        factors, fresh = gtsam.NonlinearFactorGraph(), {}
        if estimate.empty():
            factors.add(peer.prior)
            fresh[0] = peer.prior.prior()
        known = estimate.atPose2 if graph.planar else estimate.atPose3
        for edge in chosen:
            factors.add(peer.between[edge])
            a, b, step = graph.source[edge], graph.target[edge], peer.between[edge].measured()
            if a > b:
                a, b, step = b, a, step.inverse()
            if b not in fresh and not estimate.exists(b):
                fresh[b] = (fresh[a] if a in fresh else known(a)).compose(step)
        guesses = gtsam.Values()
        for index, pose in fresh.items():
            guesses.insert(index, pose)
        start = time.perf_counter()
        isam.update(factors, guesses)
        estimate = isam.calculateEstimate()
        yield time.perf_counter() - start, estimate


def time_isam2(graph: dq_slam.Graph) -> tuple[np.ndarray, float] | None:
    """The seconds of each update and the last chi2, or None if iSAM2 throws."""
    times = []
    try:
        for seconds, estimate in run_isam2(graph):  # noqa: B007
            times.append(seconds)
    except RuntimeError:
        return None
    return np.array(times), chi2(graph, Gtsam(graph).poses(estimate))


def excess(graph: dq_slam.Graph) -> tuple[float, float]:
    """The most that any update's chi2 is over that of a cold solve, and the last chi2."""
    worst = 0.0
    for _, solution in stream(graph, dq_slam.Backend(graph.planar)):
        if solution.stages[0].name != "composition" and solution.chi2 > 1e-9:
            found = chi2(solution.graph, solution.poses)
            worst = max(worst, found / dq_slam.solve(solution.graph).chi2 - 1)
    return worst, chi2(solution.graph, solution.poses)


def summary(times: np.ndarray) -> str:
    """Total, p50 and p99."""
    p50, p99 = np.percentile(times, [50, 99]) * 1e3
    return f"{times.sum():.3f} | {p50:.2f} | {p99:.1f}"


def compare(name: str, threads: int | None) -> float | None:
    """Print one graph's row. Return how many times faster dq_slam is in total."""
    graph, optimum = load(name), optima()[name]
    ours, theirs = [run_ours(graph, threads)], [time_isam2(graph)]
    for _ in range(_REPEATS - 1):
        if ours[0].sum() < _LONG:
            ours.append(run_ours(graph, threads))
        if theirs[0] and theirs[0][0].sum() < _LONG:
            theirs.append(time_isam2(graph))
    best, (worst, last) = min(ours, key=np.sum), excess(graph)
    cells = name, summary(best), f"{worst:.3%}", f"{abs(last / optimum - 1):.3%}"
    if not theirs[0]:
        row(*cells, "throws", "", "", "", "")
        return None
    times, reached = min(filter(None, theirs), key=lambda run: run[0].sum())
    ratio = times.sum() / best.sum()
    row(*cells, summary(times), f"{reached / optimum - 1:.3%}", f"{ratio:.1f}x")
    return ratio


def main() -> None:
    arguments = parser(__doc__, GRAPHS).parse_args()
    times = "p50, ms", "p99, ms"
    header(
        *("graph", "dq_slam, s", *times, "worst update, over optimum", "last"),
        *("iSAM2, s", *times, "last", "ratio"),
    )
    ratios = [compare(name, arguments.threads) for name in arguments.graphs]
    if any(ratios):
        print(f"\ngeometric mean: {geometric_mean(filter(None, ratios)):.1f}x")


if __name__ == "__main__":
    main()
