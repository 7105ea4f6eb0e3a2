"""Add false closures to the public graphs, and see what robust mode makes of them.

The error is the position RMSE to the clean optimum, the worst of the seeds. The peer is GTSAM's
GncLMOptimizer with odometry marked as inliers, on the first seed, from the odometry's poses.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from common import header, load, optima, parser, row, timed

import dq_slam
from dq_slam.graph import is_odometry
from dq_slam.simulation import batches, position_error, stream, take, with_false_closures

SHARES = {
    **{"intel": 0.5, "CSAIL": 0.5, "manhattan": 0.1},
    **{"kitti_00": 0.3, "sphere2500": 0.1, "parking-garage": 0.03},
}


class Score(NamedTuple):
    """One run."""

    seconds: float
    false_kept: int
    true_dropped: int
    error: float

    def __str__(self) -> str:
        return f"{self.seconds:.3f} | {self.false_kept} | {self.true_dropped} | {self.error:.3f}"


def score(clean: dq_slam.Solution, seconds: float, poses: np.ndarray, out: np.ndarray) -> Score:
    """`out` is the mask of rejected edges; the false ones follow the clean graph's."""
    true = len(clean.graph.source)
    counts = int((~out[true:]).sum()), int(out[:true].sum())
    return Score(seconds, *counts, position_error(poses, clean.poses))


def run_batch(clean: dq_slam.Solution, graph: dq_slam.Graph, threads: int | None) -> Score:
    """One robust solve."""
    seconds, solution = timed(lambda: dq_slam.solve(graph, robust=True, threads=threads))
    out = np.isin(np.arange(len(graph.source)), solution.rejected)
    return score(clean, seconds, solution.poses, out)


def run_streamed(clean: dq_slam.Solution, graph: dq_slam.Graph, threads: int | None) -> Score:
    """Ten poses and their edges an update."""
    updates = stream(graph, dq_slam.Backend(graph.planar, robust=True, threads=threads))
    seconds, last = timed(lambda: deque(updates, maxlen=1)[0][1])
    index = {key: i for i, key in enumerate(last.keys)}
    out = np.isin(np.arange(len(graph.source)), np.concatenate(batches(graph))[last.rejected])
    return score(clean, seconds, last.poses[[index[key] for key in graph.keys]], out)


def run_peer(clean: dq_slam.Solution, graph: dq_slam.Graph) -> Score:
    """GTSAM's graduated non-convexity, with its defaults."""
    import gtsam
    from peers import Gtsam, spanning_tree

    peer, parameters = Gtsam(graph), gtsam.GncLMParams()
    parameters.setKnownInliers([*np.flatnonzero(is_odometry(graph)).tolist(), len(graph.source)])
    start = peer.values(spanning_tree(take(graph, np.flatnonzero(is_odometry(graph)))))
    optimiser = gtsam.GncLMOptimizer(peer.factors, start, parameters)
    seconds, values = timed(optimiser.optimize)
    return score(clean, seconds, peer.poses(values), optimiser.getWeights()[:-1] < 0.5)


def clean_table(names: list[str], run: Callable[..., Score], threads: int | None) -> None:
    """What robust mode and the losses do to graphs with no false closure."""
    header("graph", "s", "over plain", "dropped", "moved, m", "by huber", "by cauchy")
    for name in names:
        graph = load(name)
        plain, clean = timed(partial(dq_slam.solve, graph, threads=threads), 3)
        result = min(run(clean, graph, threads) for _ in range(3))
        soft = [dq_slam.solve(graph, loss=loss).poses for loss in ("huber", "cauchy")]
        moved = [result.error, *(position_error(poses, clean.poses) for poses in soft)]
        cells = f"{result.seconds:.3f}", f"{result.seconds / plain:.1f}x", result.true_dropped
        row(name, *cells, *(f"{metres:.3f}" for metres in moved))


def main() -> None:
    options = parser(__doc__, [])
    options.add_argument("--share", type=float, help="of the closures that are false")
    options.add_argument("--group", type=int, default=1, help="false closures that agree")
    options.add_argument("--seeds", type=int, default=5)
    options.add_argument("--streamed", action="store_true", help="through Backend")
    options.add_argument("--peer", action="store_true", help="time GTSAM too; it takes minutes")
    options.add_argument("--clean", action="store_true", help="add no false closure")
    arguments = options.parse_args()
    run = run_streamed if arguments.streamed else run_batch
    if arguments.clean:
        return clean_table(arguments.graphs or list(optima()), run, arguments.threads)
    cells = "s", "false kept", "true dropped", "error, m"
    peer = ("GTSAM, s", *cells[1:], "ratio") if arguments.peer else ()
    header("graph", "false", *cells, *peer)
    for name in arguments.graphs or SHARES:
        clean, share = dq_slam.solve(load(name)), arguments.share or SHARES.get(name, 0.1)
        graphs = [
            with_false_closures(clean.graph, clean.poses, share, seed, arguments.group)
            for seed in range(arguments.seeds)
        ]
        worst = Score(
            *map(max, zip(*(run(clean, g, arguments.threads) for g in graphs), strict=True))
        )
        theirs = run_peer(clean, graphs[0]) if arguments.peer else None
        more = (theirs, f"{theirs.seconds / worst.seconds:.0f}x") if theirs else ()
        row(name, f"{share:.0%}", worst, *more)


if __name__ == "__main__":
    main()
