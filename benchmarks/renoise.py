"""Measure each public graph's optimum again with more noise, and solve that from cold.

A solve succeeds if its chi2 is within 0.1% of, or under, that of one started from the true poses.
"""

from __future__ import annotations

import numpy as np
from common import header, load, optima, parser, row

import dq_slam
from dq_slam.simulation import chi2_from, measure


def excess(graph: dq_slam.Graph, truth: np.ndarray, radians: float, seed: int) -> float:
    """The share by which a cold solve's chi2 is the higher."""
    rng = np.random.default_rng(seed)
    noisy = measure(truth, graph.source, graph.target, (0.1, radians), graph.planar, rng)
    return dq_slam.solve(noisy).chi2 / chi2_from(noisy, truth) - 1


def main() -> None:
    options = parser(__doc__, [])
    options.add_argument("--radians", type=float, nargs="+", default=[0.1, 0.25])
    options.add_argument("--seeds", type=int, default=5)
    arguments = options.parse_args()
    header("graph", *(f"{radians} rad: reached, worst" for radians in arguments.radians))
    for name in arguments.graphs or optima():
        graph, cells = load(name), []
        truth = dq_slam.solve(graph).poses
        for radians in arguments.radians:
            runs = np.array([excess(graph, truth, radians, k) for k in range(arguments.seeds)])
            cells.append(f"{(runs < 1e-3).sum()} of {len(runs)}, {max(runs.max(), 0):.1%}")
        row(name, *cells)


if __name__ == "__main__":
    main()
