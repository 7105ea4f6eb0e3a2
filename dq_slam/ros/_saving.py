"""Write the map to files."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from dq_slam.io import _writers, save
from dq_slam.io._atomic import atomic_write
from dq_slam.io._stream._cdr import SECOND
from dq_slam.io._stream._settings import Settings
from dq_slam.ros._estimate import Snapshot


def save_map(snapshot: Snapshot, settings: Settings) -> tuple[bool, str]:
    """Write the graph and each robot's trajectory. Return whether that worked, and what to say."""
    if not snapshot.solution.keys:
        return False, "there is nothing to save: no edge has been heard"
    ros_home = Path(os.environ.get("ROS_HOME") or "~/.ros")
    folder = Path(settings.save_dir or settings.state_dir or ros_home / "dq_slam")
    try:
        folder = folder.expanduser().absolute()
        folder.mkdir(parents=True, exist_ok=True)
        names = ["map.g2o"]
        save(snapshot.solution, folder / names[0])
        for robot, route in snapshot.routes.items():
            names.append(".".join(filter(None, ["trajectory", *robot.split("/"), "tum"])))
            with atomic_write(folder / names[-1]) as file:
                file.writelines(_writers.tum([], route.poses, _distinct_seconds(route.stamps)))
    except (OSError, RuntimeError, ValueError) as error:
        return False, f"cannot save in {folder}: {error}"
    return True, f"wrote {', '.join(names)} in {folder}"


def _distinct_seconds(stamps: np.ndarray) -> np.ndarray:
    """A trajectory's times must differ, so of equal ones all but the last go microseconds back."""
    order = np.argsort(stamps, kind="stable")
    later = np.empty_like(stamps)
    later[order] = (
        np.searchsorted(stamps[order], stamps[order], "right") - np.arange(len(order)) - 1
    )
    return (stamps - 1000 * later) / SECOND
