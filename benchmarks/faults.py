"""Robust mode on each simulated fault, beside a plain solve of the run without its false edges.

A run passes if its error to the truth is at most 1.5 times that solve's, plus 0.1 m.
"""

from __future__ import annotations

import argparse
import logging
from collections import deque

import numpy as np
from common import header, row

import dq_slam
from dq_slam.simulation import SCENARIOS, Scenario, error_to_truth, stream, take


def errors(scenario: Scenario, streamed: bool) -> tuple[float, float]:
    """Robust mode's error, and that of the plain solve."""
    graph, truth, false = scenario
    if streamed:
        solution = deque(stream(graph, dq_slam.Backend(graph.planar, robust=True)), maxlen=1)[0][1]
    else:
        solution = dq_slam.solve(graph, robust=True)
    clean = dq_slam.solve(take(graph, np.flatnonzero(~false)))
    return error_to_truth(solution, truth), error_to_truth(clean, truth)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("faults", nargs="*", default=list(SCENARIOS), help="default: %(default)s")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.getLogger("dq_slam").setLevel(logging.ERROR)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    header("fault", "space", "plain, m", "batch: passed", "mean, m", "streamed: passed", "mean, m")
    for name in arguments.faults:
        for planar in True, False:
            scenarios, cells = [SCENARIOS[name](seed, planar) for seed in seeds], []
            for streamed in False, True:
                ours, plain = np.transpose([errors(each, streamed) for each in scenarios])
                cells += [
                    f"{(ours <= 1.5 * plain + 0.1).sum()} of {len(ours)}",
                    f"{ours.mean():.2f}",
                ]
            row(name.replace("_", " "), "2D" if planar else "3D", f"{plain.mean():.2f}", *cells)


if __name__ == "__main__":
    main()
