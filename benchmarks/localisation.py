"""Map the first half of a real laser log, and find the robot from 20 starts in its second half.

The starts are evenly spaced among the scans that lie on the half map's free cells. Each is a new
node under `localize_only`, with no hint. The reference is the map of the whole log, laid on the
half map at the nearest scan that both have. A pose that is over 0.5 m off at any time is wrong.
"""

from __future__ import annotations

import argparse
import logging
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from common import header, row
from laser import scan_lines

import dq_slam
from dq_slam.cli._laser import Scans
from dq_slam.graph import to_xy_yaw
from dq_slam.io import CarmenLog, open_input, replay_recording
from dq_slam.laser import between, compose
from dq_slam.mapping.intake import Intake
from dq_slam.mapping.model import SECOND
from dq_slam.mapping.scans import LaserFrontEnd
from dq_slam.mapping.scans._queue import to_planar

_STARTS, _WITHIN, _FOLLOWED, _RIGHT, _WRONG = 20, 10.0, 30.0, 0.2, 0.5  # the rest are metres


def as_log(lines: list[list[str]]) -> CarmenLog:
    with tempfile.NamedTemporaryFile("w") as file:
        file.writelines(" ".join(fields) + "\n" for fields in lines)
        file.flush()
        return open_input(file.name, None, None)


def mapped(log: CarmenLog) -> tuple[np.ndarray, tuple]:
    """Each scan's (3,) pose, and the grid."""
    scans = Scans(log, replay_recording(log))
    solution = dq_slam.solve(scans.replayed.graph, robust=True)
    return to_xy_yaw(scans.trajectory(solution)[0]), scans.grid(solution)


def hear(log: CarmenLog, intake: Intake, laser: LaserFrontEnd) -> Iterator[list]:
    """Yield the events of each scan."""
    for topic, _, stamp, data in log.messages():
        intake.clock = stamp / SECOND
        intake.receive(log.inputs[topic].read, data, stamp)
        if topic == "scan":
            yield laser.take()


def attempt(log: CarmenLog, stored: list, truth: np.ndarray) -> tuple[float, float, float]:
    """The way until the robot is placed, its error then, and its worst error afterwards."""
    intake = Intake(replace(log.settings, localize_only=True, state_dir="unused"))
    laser, found = LaserFrontEnd(intake, live=False), []
    laser.restore(stored)
    ways = np.r_[0, np.hypot(*np.diff(truth[:, :2], axis=0).T).cumsum()]
    for _, way, pose in zip(hear(log, intake, laser), ways, truth, strict=False):
        if placed := intake.state.robot("").scan_poses:
            found.append((way, np.hypot(*(to_planar(placed[0].pose) - pose)[:2])))
        if way > _FOLLOWED:
            break
    return (*found[0], max(error for _, error in found)) if found else (np.inf, np.nan, np.nan)


def run(name: str) -> None:
    lines = scan_lines(name)
    half, whole = len(lines) // 2, mapped(as_log(lines))[0]
    log = as_log(lines[:half])
    poses, (cells, origin, resolution) = mapped(log)
    laser = LaserFrontEnd(intake := Intake(log.settings), live=False)
    stored = [event for events in hear(log, intake, laser) for event in events] + laser.take(True)
    nearest = [np.hypot(*(whole[:half] - pose)[:, :2].T).argmin() for pose in whole[half:]]
    pairs = zip(nearest, whole[half:], strict=True)
    truth = np.array([compose(poses[k], between(whole[k], pose)) for k, pose in pairs])
    x, y = ((truth[:, :2] - origin) // resolution).astype(int).T
    free = np.pad(cells == 0, 1)[(y + 1).clip(0, len(cells)), (x + 1).clip(0, cells.shape[1])]
    starts = [part[0] for part in np.array_split(np.flatnonzero(free), _STARTS)]
    begin = time.process_time()
    tries = [attempt(as_log(lines[half + k :][:2000]), stored, truth[k:]) for k in starts]
    way, error, worst = np.transpose(tries)
    placed, wrong = ((way <= _WITHIN) & (error <= _RIGHT)).sum(), (worst > _WRONG).sum()
    figures = f"{np.median(way):.1f}", f"{np.nanmedian(error):.3f}", f"{np.nanmax(worst):.2f}"
    row(name, placed, wrong, *figures, f"{(time.process_time() - begin) / _STARTS:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", nargs="*", default=["intel"])
    logging.getLogger("dq_slam").setLevel(logging.ERROR)
    header("log", "placed", "wrong", "median way, m", "median error, m", "worst, m", "CPU, s")
    for name in parser.parse_args().logs:
        run(name)


if __name__ == "__main__":
    main()
