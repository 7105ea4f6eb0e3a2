"""What the benchmarks share: the public graphs, timing and tables."""

from __future__ import annotations

import argparse
import csv
import logging
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar
from unittest.mock import patch

import numpy as np

import dq_slam
from dq_slam.solver import Problem, _estimate, _refinement
from dq_slam.solver._completion import Completion

Result = TypeVar("Result")

_ROOT = Path(os.environ.get("DQ_SLAM_DATA", Path(__file__).resolve().parents[2] / "shared"))


def parser(doc: str | None, graphs: Sequence[str]) -> argparse.ArgumentParser:
    """A command line that takes graph names."""
    result = argparse.ArgumentParser(description=doc)
    result.add_argument("graphs", nargs="*", default=graphs, help="default: %(default)s")
    result.add_argument("--threads", type=int, help="the most threads that dq_slam may use")
    return result


def path(name: str) -> Path:
    """A public graph's file, by its name without the suffix."""
    file = _ROOT / "data" / f"{name}.g2o"
    if not file.exists():
        sys.exit(f"{file} is absent: set DQ_SLAM_DATA to the folder that holds data/")
    return file


def laser_log(name: str, suffix: str) -> Path:
    """A file of a public laser log, which may be absent."""
    if not (_ROOT / "data/laser").exists():
        sys.exit(f"{_ROOT}/data/laser is absent: set DQ_SLAM_DATA to the folder that holds data/")
    return _ROOT / "data/laser" / f"{name}.{suffix}"


def load(name: str) -> dq_slam.Graph:
    """A public graph, by its name without the suffix."""
    logging.getLogger("dq_slam").setLevel(logging.ERROR)
    return dq_slam.load(path(name))


def optima() -> dict[str, float]:
    """The lowest known chi2 of each public graph."""
    with (_ROOT / "data" / "optimum.csv").open() as table:
        return {row["file"][:-4]: float(row["chi2"]) for row in csv.DictReader(table)}


def timed(work: Callable[[], Result], repeats: int = 1) -> tuple[float, Result]:
    """The shortest time of some runs, in seconds, and the last run's result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


@contextmanager
def without_completion() -> Iterator[None]:
    """Switch off the BCD and its Laplacians, which leaves Gauss-Newton with the block factor."""

    def skip(problem: Problem, poses: np.ndarray, settled: object = None) -> Completion:
        cosines = problem.edges.align_signs(poses, problem.measured.copy(), problem.weights[1])[1]
        return Completion(poses, 0, 2 * np.arccos(cosines.min(initial=1)), True)

    with (
        patch.object(_estimate, "complete", skip),
        patch.object(_refinement, "can_iterate", lambda *_: False),
    ):
        yield


def geometric_mean(values: Iterable[float]) -> float:
    """The mean that ratios have."""
    return float(np.exp(np.mean(np.log(list(values)))))


def header(*cells: str) -> None:
    """Start a Markdown table."""
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells: object) -> None:
    """Print one row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
