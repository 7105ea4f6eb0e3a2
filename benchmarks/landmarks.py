"""Time a cold solve of Victoria Park, from the data folder of GTSAM's wheel, beside GTSAM.

GTSAM runs Levenberg-Marquardt from the odometry, on the same measurements and covariances.
"""

from __future__ import annotations

from pathlib import Path

import gtsam
from common import header, row, timed
from peers import Gtsam, chi2

import dq_slam
from dq_slam.io import unsolved_vertices


def with_gtsam(graph: dq_slam.Graph) -> tuple[float, float]:
    """Its seconds and its chi2. A point is a pose whose rotation has a negligible weight."""
    peer = Gtsam(graph)
    optimiser = gtsam.LevenbergMarquardtOptimizer(
        peer.factors, peer.values(unsolved_vertices(graph))
    )
    seconds, values = timed(optimiser.optimize)
    return seconds, chi2(graph, peer.poses(values))


def main() -> None:
    graph = dq_slam.load(Path(gtsam.__file__).parent / "Data" / "victoria_park.txt")
    seconds, solution = timed(lambda: dq_slam.solve(graph), 5)
    theirs, reached = with_gtsam(graph)
    header("poses", "landmarks", "edges", "dq_slam, s", "chi2", "GTSAM, s", "chi2")
    sizes = len(graph.keys), len(graph.landmarks), len(graph.source)
    row(*sizes, f"{seconds:.2f}", f"{solution.chi2:.2f}", f"{theirs:.2f}", f"{reached:.2f}")


if __name__ == "__main__":
    main()
