"""The demo's indoor robot: its scans go through the real node, and a grid comes out."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from nav_msgs.msg import OccupancyGrid

import dq_slam
from dq_slam.graph import as_poses
from dq_slam.io import plot, write_bag
from dq_slam.laser import compose
from dq_slam.simulation import EVERY_ROOM, LaserRun
from dq_slam.simulation.rig import Rig

_PRESET = Path(__file__).resolve().parents[1] / "config" / "laser_nav2.yaml"
_RATE = 10  # times real speed
_PEOPLE = (9 + 0.6j, 0.8), (24 + 5j, -0.2j)


def show(output: Path) -> None:
    """Map a simulated office floor, and draw the wheels' path beside the node's map."""
    run = LaserRun(EVERY_ROOM, people=_PEOPLE)
    x, y, yaw = start = run.truth(run.start)
    with Rig() as rig:
        state = rig.folder / "state"
        rig.start_node(
            planar=True, scan_topic="scan", state_dir=state, initial_pose=[x, y, 0.0, 0.0, 0.0, yaw]
        )
        write_bag(run, rig.folder / "bag")
        print(f"playing {run.end - run.start:.0f} s of scans to the node", flush=True)
        rig.play(rig.folder / "bag", "--params-file", _PRESET, "--rate", _RATE, patience=600)
        print(f"the node reports {rig.call('optimize').message}")
        if not (answer := rig.call("save")).success:
            raise RuntimeError(answer.message)
        grid, graph = rig.latest(OccupancyGrid, "map"), dq_slam.load(state / "map.g2o")
        table = np.loadtxt(state / "trajectory.tum")[list(map(int, graph.keys))]
    wheels = np.array([compose(start, pose) for pose in run.odometry(table[:, 0])])
    before, after, truth = as_poses(wheels, len(wheels), ""), table[:, 1:], run.truth(table[:, 0])
    titles = []
    for name, poses in ("wheels", before), ("scans", after):
        error = np.sqrt(np.square(poses[:, :2] - truth[:, :2]).sum(axis=1).mean())
        titles.append(f"{name}: {error:.2f} m from the truth")
    info = grid.info
    corner = info.origin.position.x, info.origin.position.y
    cells = np.reshape(grid.data, (info.height, info.width))
    plot(
        output,
        graph,
        after,
        before=before,
        title_before=titles[0],
        title=titles[1],
        grid=(cells, corner, info.resolution),
    )
    print(f"saved {output}", *titles, sep="\n")
