"""Stream graphs, ten poses and their edges an update, beside GTSAM's iSAM2.

Both return the whole estimate after each update. dq_slam's time has `add_edges` in it; making
iSAM2's factors and first guesses is not timed. Totals are the best of three runs. iSAM2 has its
default parameters. Where it throws with those, it gets QR, as its manual advises for a poorly
conditioned system, and then the dogleg too.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial

import gtsam
import numpy as np
from common import geometric_mean, header, load, optima, parser, row
from peers import Gtsam, chi2

import dq_slam
from dq_slam.simulation import batches, stream

GRAPHS = ("intel", "kitti_00", "sphere2500", "city10000", "parking-garage", "manhattan")
_SETTINGS = "default", "QR", "QR, dogleg"
_REPEATS, _LONG = 3, 5.0  # a run longer than that many seconds is not repeated


def run_ours(graph: dq_slam.Graph, threads: int | None, robust: bool) -> np.ndarray:
    """The seconds that each update took."""
    backend = dq_slam.Backend(graph.planar, robust, threads=threads)
    return np.array([seconds for seconds, _ in stream(graph, backend)])


def run_isam2(graph: dq_slam.Graph, setting: str) -> Iterator[tuple[float, gtsam.Values]]:
    """The seconds and the estimate of each update."""
    parameters = gtsam.ISAM2Params()
    if "QR" in setting:
        parameters.setFactorization("QR")
    if "dogleg" in setting:
        parameters.setOptimizationParams(gtsam.ISAM2DoglegParams())
    peer, isam = Gtsam(graph), gtsam.ISAM2(parameters)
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


def time_isam2(graph: dq_slam.Graph, setting: str) -> tuple[np.ndarray, float] | None:
    """The seconds of each update and the last chi2, or None if iSAM2 throws."""
    times = []
    try:
        for seconds, estimate in run_isam2(graph, setting):  # noqa: B007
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


def best_of(run: Callable[[], np.ndarray], first: np.ndarray) -> np.ndarray:
    """The updates' seconds in the quickest run."""
    return min([first, *(run() for _ in range((_REPEATS - 1) * (first.sum() < _LONG)))], key=np.sum)


def summary(times: np.ndarray) -> str:
    """Total and p99."""
    return f"{times.sum():.2f} | {np.percentile(times, 99) * 1e3:.1f}"


def compare(name: str, threads: int | None) -> list[float]:
    """Print one graph's row. Return iSAM2's time over dq_slam's, plain and robust."""
    graph, optimum = load(name), optima()[name]
    runs = [partial(run_ours, graph, threads, robust) for robust in (False, True)]
    ours, (worst, last) = [best_of(run, run()) for run in runs], excess(graph)
    cells = (
        name,
        summary(ours[0]),
        f"{worst:.3%}",
        f"{abs(last / optimum - 1):.3%}",
        f"{ours[1].sum():.2f}",
    )
    for setting in _SETTINGS:
        if found := time_isam2(graph, setting):
            times = best_of(lambda: time_isam2(graph, setting)[0], found[0])  # noqa: B023
            ratios = [times.sum() / each.sum() for each in ours]
            theirs = setting, summary(times), f"{found[1] / optimum - 1:.3%}"
            row(*cells, *theirs, *(f"{ratio:.1f}x" for ratio in ratios))
            return ratios
    row(*cells, "throws", *[""] * 5)
    return []


def main() -> None:
    arguments = parser(__doc__, GRAPHS).parse_args()
    header(
        *("graph", "dq_slam, s", "p99, ms", "worst update", "last", "robust, s"),
        *("iSAM2's setting", "s", "p99, ms", "last", "over plain", "over robust"),
    )
    ratios = {name: compare(name, arguments.threads) for name in arguments.graphs}
    print()
    for title, names in ("all", GRAPHS), ("the first four", GRAPHS[:4]):
        columns = zip(*(ratios[name] for name in names if ratios.get(name)), strict=True)
        print(f"geometric means of {title}:", *(f"{geometric_mean(each):.1f}x" for each in columns))


if __name__ == "__main__":
    main()
