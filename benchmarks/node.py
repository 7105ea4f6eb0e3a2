"""The node under load: it holds a large map while a robot adds 100 edges a second.

Every parameter but state_dir has its default, and every output has a subscriber. The exit code is
1 if an edge is lost or TF pauses for 100 ms.
"""

from __future__ import annotations

import argparse
import sys
import time

import common
import numpy as np
from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped
from nav_msgs.msg import Path
from node_robot import EDGES_A_SECOND, Robot, edge_messages
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

import dq_slam
from dq_slam import simulation
from dq_slam.simulation.rig import Rig

OUTPUTS = {
    "keyframes": TFMessage,
    "poses": PoseArray,
    "path": Path,
    "markers": MarkerArray,
    "pose": PoseWithCovarianceStamped,
}
LONGEST_GAP = 0.1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--poses", type=int, default=100_000)
    parser.add_argument("--seconds", type=int, default=30)
    parser.add_argument("--no-tf", action="store_true", help="the robot sends nothing on /tf")
    args = parser.parse_args()
    size = args.poses + args.seconds * EDGES_A_SECOND
    graph, _ = simulation.wander(size, size // 5, reach=1000)
    held = int((graph.target < args.poses).sum())
    live = edge_messages(
        simulation.take(graph, np.arange(held, held + args.seconds * EDGES_A_SECOND))
    )

    with Rig() as rig:
        dq_slam.save(simulation.take(graph, np.arange(held)), rig.folder / "map.g2o")
        node = rig.start_node(state_dir=rig.folder / "state")
        burst, _ = common.timed(lambda: rig.play(rig.folder / "map.g2o", patience=600))
        rig.call("optimize", patience=600)
        outputs = {
            name: rig.listen(kind, f"/dq_slam/{name}", raw=True) for name, kind in OUTPUTS.items()
        }
        robot, arrivals = Robot(rig, not args.no_tf), []
        rig.client.create_subscription(
            TFMessage,
            "/tf",
            lambda data: b"map" in data and arrivals.append(time.monotonic()),
            100,
            raw=True,
        )
        robot.drive(live[:1])
        rig.until(lambda: arrivals and all(outputs.values()))
        robot.drive(live[1:])
        counts = {name: len(heard) - 1 for name, heard in outputs.items()}
        solving = rig.status()["solve_time"]
        rig.call("optimize", patience=600)
        gaps, memory = np.diff([*arrivals, time.monotonic()]), node.megabytes()
        rig.spin(1)
        status = rig.status()
        node.stop()
        start = time.monotonic()
        rig.start_node(state_dir=rig.folder / "state")
        rig.call("optimize", patience=600)
        resuming = time.monotonic() - start

    lost = held + len(live) - int(status["edges"])
    common.header("what", "measured")
    common.row(f"`dq-slam play` of the first {held:,} edges", f"{burst:.1f} s")
    common.row("poses at the end", f"{int(status['poses']):,}")
    common.row("edges lost", f"{lost} of {held + len(live):,}")
    common.row(
        "TF gap: median, p99, longest",
        ", ".join(f"{1e3 * gap:.0f}" for gap in np.percentile(gaps, [50, 99, 100])) + " ms",
    )
    common.row("one solve", f"{solving:.2f} s")
    common.row(
        f"messages in {args.seconds} s",
        ", ".join(f"{count} `~/{name}`" for name, count in counts.items()),
    )
    common.row("memory", f"{memory:.0f} MB")
    common.row("restart from the journal, to the optimum", f"{resuming:.1f} s")
    return int(lost != 0 or gaps.max() >= LONGEST_GAP)


if __name__ == "__main__":
    sys.exit(main())
