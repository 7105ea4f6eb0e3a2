"""Solve simulated 3D runs of 100,000 and 1,000,000 poses, with a local closure for every five.

Each runs in a process of its own. Memory is that process's peak, the graph's arrays included.
"""

from __future__ import annotations

import argparse
import multiprocessing
import pickle
import resource
import tempfile
from pathlib import Path

from common import header, row, timed

import dq_slam

_REACH = 500  # steps: the longest loop


def simulate(size: int, seed: int, path: Path) -> None:
    """Save a run."""
    from dq_slam.simulation import wander

    path.write_bytes(pickle.dumps(wander(size, size // 5, seed=seed, reach=_REACH)[0]))


def solve(path: Path, robust: bool) -> tuple[int, float, float, float]:
    """The edges, the seconds, the peak bytes, and the chi2 for each degree of freedom."""
    with path.open("rb") as file:
        graph = pickle.load(file)
    seconds, solution = timed(lambda: dq_slam.solve(graph, robust=robust))
    freedom = 6 * (len(graph.source) - len(graph.keys) + 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return len(graph.source), seconds, peak, solution.chi2 / freedom


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[100_000, 1_000_000])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--robust", action="store_true")
    arguments, results = parser.parse_args(), []
    header("poses", "edges", "s", "GB", "chi2 per degree of freedom")
    processes = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
    with tempfile.TemporaryDirectory() as folder, processes:
        for size in arguments.sizes:
            path = Path(folder) / "graph"
            processes.apply(simulate, (size, arguments.seed, path))
            edges, seconds, peak, fit = processes.apply(solve, (path, arguments.robust))
            row(f"{size:,}", f"{edges:,}", f"{seconds:.2f}", f"{peak / 1e9:.2f}", f"{fit:.4f}")
            results.append((seconds, peak))
    time, memory = (last / first for first, last in zip(results[0], results[-1], strict=True))
    print(f"\nlast over first: {time:.1f}x the time, {memory:.1f}x the memory")


if __name__ == "__main__":
    main()
