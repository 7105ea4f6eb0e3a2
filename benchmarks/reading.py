"""Time `dq-slam solve FILE` as a whole process, and the share of it that goes to reading.

    scripts/env --peers python benchmarks/reading.py

A number among the graphs stands for a simulated 3D run of that many poses, written with all
17 digits. GTSAM's readG2o is timed on the same file.
"""

from __future__ import annotations

import logging
import subprocess
import sys
import tempfile
from pathlib import Path

import common
import gtsam

import dq_slam
from dq_slam.simulation import wander

GRAPHS = ["intel", "city10000", "ais2klinik", "parking-garage", "cubicle", "100000"]


def measure(name: str, path: Path, threads: int | None) -> None:
    """Print one file's row."""
    size = path.stat().st_size / 1e6
    repeats = 5 if size < 10 else 1
    command = [sys.executable, "-m", "dq_slam.cli", "solve", str(path)]
    command += ["--threads", str(threads)] if threads else []
    whole, _ = common.timed(
        lambda: subprocess.run(command, capture_output=True, check=True), repeats
    )
    read, graph = common.timed(lambda: dq_slam.load(path), repeats)
    peer, _ = common.timed(lambda: gtsam.readG2o(str(path), not graph.planar), repeats)
    times = (f"{seconds * 1e3:,.0f}" for seconds in (whole, read))
    common.row(name, f"{size:,.1f}", *times, f"{read / whole:.0%}", f"{peer / read:.1f}x")


def main() -> None:
    arguments = common.parser(__doc__, GRAPHS).parse_args()
    logging.getLogger("dq_slam").setLevel(logging.ERROR)
    common.header("graph", "MB", "process, ms", "reading, ms", "share", "faster than readG2o")
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.graphs:
            if name.isdigit():
                path, poses = Path(folder) / "simulated.g2o", int(name)
                dq_slam.save(wander(poses, poses // 5, reach=500)[0], path)
                measure(f"{poses:,} poses", path, arguments.threads)
            else:
                measure(name, common.path(name), arguments.threads)


if __name__ == "__main__":
    main()
