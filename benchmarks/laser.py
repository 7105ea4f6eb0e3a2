"""Map real 2D laser logs with the defaults, and score each scan's pose.

The time is the CPU's, on one thread, from the log's lines to the final poses. The error is that of
Kuemmerle et al. (2009) where a log has relations, and else the distance from another system's path.
`--copies` maps each log again with its odometry rounded to fewer decimals. `--peer` names a Python
file with another front end, as a class `Laser(angles)` with `add(odometry, ranges)` and `path()`.
"""

from __future__ import annotations

import argparse
import gzip
import logging
import runpy
import tempfile
import time
from pathlib import Path

import numpy as np
from common import header, laser_log, row

import dq_slam
from dq_slam.cli._laser import Scans
from dq_slam.graph import to_xy_yaw
from dq_slam.io import open_input, replay_recording

LOGS = "csail", "intel", "killian", "aces"
_SAME = 0.0005  # seconds


def scan_lines(name: str) -> list[list[str]]:
    """The fields of each of a log's scans."""
    lines = gzip.decompress(laser_log(name, "clf.gz").read_bytes()).decode().splitlines()
    return [line.split() for line in lines if line.startswith("FLASER")]


def error(name: str, seconds: np.ndarray, poses: np.ndarray) -> str:
    """Score (n, 3) poses."""

    def at(stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = np.abs(stamps[:, None] - seconds).argmin(axis=1)
        found = np.abs(seconds[rows] - stamps) < _SAME
        return poses[rows, :2] @ [1, 1j], np.exp(1j * poses[rows, 2]), found

    if laser_log(name, "relations").exists():
        table = np.loadtxt(laser_log(name, "relations"))
        (a, turn_a, has_a), (b, turn_b, has_b) = at(table[:, 0]), at(table[:, 1])
        metres = np.abs((b - a) / turn_a - table[:, 2:4] @ [1, 1j])[has_a & has_b]
        degrees = np.abs(np.angle(turn_b / turn_a / np.exp(1j * table[:, 7]), deg=True))
        return f"{metres.mean():.4f} m, {degrees[has_a & has_b].mean():.2f}°"
    table = np.loadtxt(laser_log(name, "reference.csv"), delimiter=",", skiprows=1)
    ours, theirs = (each - each.mean() for each in (at(table[:, 0])[0], table[:, 1:3] @ [1, 1j]))
    apart = ours * np.exp(1j * np.angle(np.vdot(ours, theirs))) - theirs
    return f"{np.sqrt(np.mean(np.abs(apart) ** 2)):.2f} m from the reference"


def run_ours(name: str, lines: list[list[str]]) -> tuple[str, float, float]:
    """The error, the seconds, and what the last tenth of the scans costs over the second."""
    with tempfile.NamedTemporaryFile("w") as file:
        file.writelines(" ".join(fields) + "\n" for fields in lines)
        file.flush()
        start, times = time.process_time(), list[float]()
        source = open_input(file.name, None, None)
    replayed = replay_recording(source, lambda _: times.append(time.process_time()))
    solution = dq_slam.solve(replayed.graph, robust=True, threads=1)
    poses, seconds = Scans(source, replayed).trajectory(solution)
    spent, tenths = time.process_time() - start, [np.ptp(t) for t in np.array_split(times, 10)]
    return error(name, seconds, to_xy_yaw(poses)), spent, tenths[-1] / tenths[1]


def run_peer(name: str, lines: list[list[str]], file: Path) -> tuple[str, float]:
    """The error and the seconds."""
    table, count = np.array([f[2:-2] for f in lines], float), int(lines[0][1])
    peer = runpy.run_path(str(file))["Laser"](np.pi * (np.arange(count) / (count // 2 * 2) - 0.5))
    start = time.process_time()
    for values in table:
        peer.add(values[count : count + 3], values[:count])
    spent = time.process_time() - start
    return error(name, table[:, -1], peer.path()), spent


def rounded(lines: list[list[str]], copy: int) -> list[list[str]]:
    """The log with its odometry at four or five decimals, after a shift by less than the last."""
    decimals, shift = 4 + copy % 2, 0.1 * copy
    return [
        [*f[:-9], *(f"{float(v) + shift / 10**decimals:.{decimals}f}" for v in f[-9:-3]), *f[-3:]]
        for f in lines
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", nargs="*", default=LOGS)
    parser.add_argument("--copies", type=int, default=0)
    parser.add_argument("--peer", type=Path)
    arguments = parser.parse_args()
    logging.getLogger("dq_slam").setLevel(logging.ERROR)
    header("log", "error", "CPU, s", "of its duration", "last tenth over second", "peer", "CPU, s")
    for name in arguments.logs:
        lines = scan_lines(name)
        found, spent, growth = run_ours(name, lines)
        share = spent / (float(lines[-1][-3]) - float(lines[0][-3]))
        theirs, seconds = run_peer(name, lines, arguments.peer) if arguments.peer else ("", np.nan)
        row(name, found, f"{spent:.1f}", f"{share:.1%}", f"{growth:.1f}", theirs, f"{seconds:.1f}")
        for copy in range(1, arguments.copies + 1):
            row(f"{name}, copy {copy}", run_ours(name, rounded(lines, copy))[0], *[""] * 5)


if __name__ == "__main__":
    main()
