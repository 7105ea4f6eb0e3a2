"""Write the map to files."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from dq_slam.graph import with_details
from dq_slam.io import file_set, save, tum_lines, write_grid
from dq_slam.mapping.model import Settings
from dq_slam.mapping.output import Snapshot, distinct_seconds
from dq_slam.ros._grid_publisher import GridPublisher


def save_map(
    snapshot: Snapshot, grid: GridPublisher | None, settings: Settings
) -> tuple[bool, str]:
    """Write the graph, the trajectories and the grid. Return whether that worked, and an answer."""
    if not snapshot.pose_count:
        return False, "there is nothing to save: no edge has been received"
    ros_home = Path(os.environ.get("ROS_HOME") or "~/.ros")
    folder = Path(settings.save_dir or settings.state_dir or ros_home / "dq_slam")
    names = ["map.g2o"]
    try:
        folder = folder.expanduser().absolute()
        folder.mkdir(parents=True, exist_ok=True)
        with file_set(folder) as drafts:
            graph = with_details(snapshot.solution.graph, datum=snapshot.datum)
            save(replace(snapshot.solution, graph=graph), drafts / names[0])
            for robot, trajectory in snapshot.whole.trajectories.items():
                seconds = distinct_seconds(trajectory.stamps, np.arange(len(trajectory.stamps)))
                names.append(".".join(filter(None, ["trajectory", *robot.split("/"), "tum"])))
                (drafts / names[-1]).write_bytes(b"".join(tum_lines([], trajectory.poses, seconds)))
            if grid and grid.image and grid.image.cells.size and not grid.error:
                names += write_grid(drafts / "map.yaml", *grid.image)
    except (OSError, RuntimeError, ValueError) as error:
        return False, f"cannot save in {folder}: {error}"
    lacking = f"; {grid.error}" if grid and grid.error else ""
    return True, f"wrote {', '.join(names)} in {folder}{lacking}"
