"""Robust mode on each simulated fault, in one batch and streamed.

A patrol passes if its error to the truth is at most 1.5 times that of a plain solve without the
false edges, plus 0.1 m. A drive passes if its error is within the bound that it names.
"""

from __future__ import annotations

import argparse
import logging
from collections import deque

import numpy as np
from common import header, row

import dq_slam
from dq_slam.simulation import DRIVES, SCENARIOS, SPATIAL, Drive, error_to_truth, stream, take

MORE_SEEDS = {"few_spikes": 10}  # so many times more: a short drive that fails does so seldom


def made(name: str, seed: int, planar: bool) -> Drive:
    """A patrol or a drive, with the most error that passes."""
    if name in DRIVES:
        return DRIVES[name](seed, planar)
    graph, truth, false = SCENARIOS[name](seed, planar)
    clean = dq_slam.solve(take(graph, np.flatnonzero(~false)))
    return Drive(graph, truth, "xyz", 1.5 * error_to_truth(clean, truth) + 0.1)


def error(drive: Drive, robust: bool, streamed: bool) -> float:
    """In metres."""
    if streamed:
        updates = stream(drive.graph, dq_slam.Backend(drive.graph.planar, robust))
        solution = deque(updates, maxlen=1)[0][1]
    else:
        solution = dq_slam.solve(drive.graph, robust=robust)
    return error_to_truth(solution, drive.truth, drive.axes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("faults", nargs="*", default=[*SCENARIOS, *DRIVES], help="default: all")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.getLogger("dq_slam").setLevel(logging.ERROR)
    header("fault", "space", "plain, m", "batch: passed", "mean, m", "streamed: passed", "mean, m")
    for name in arguments.faults:
        seeds = arguments.first_seed + np.arange(arguments.seeds * MORE_SEEDS.get(name, 1))
        for planar in [False] if name in SPATIAL else [True, False]:
            drives = [made(name, seed, planar) for seed in seeds.tolist()]
            cells = [f"{np.mean([error(each, False, False) for each in drives]):.2f}"]
            for streamed in False, True:
                errors = np.array([error(each, True, streamed) for each in drives])
                passed = np.count_nonzero(errors <= [each.metres for each in drives])
                cells += [f"{passed} of {len(drives)}", f"{errors.mean():.2f}"]
            row(name.replace("_", " "), "2D" if planar else "3D", *cells)


if __name__ == "__main__":
    main()
