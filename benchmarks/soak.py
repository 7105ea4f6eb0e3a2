"""The node's memory over a long run: new edges for half of it, and then only the same again.

The exit code is 1 if memory grows while only repeats arrive, or grows faster than the graph.
"""

from __future__ import annotations

import argparse
import sys

import common
import numpy as np
from node_robot import EDGES_A_SECOND, Robot, edge_messages

from dq_slam import simulation
from dq_slam.simulation.rig import Rig

STEPS = 5  # in each half
FLAT = 0.02  # the share by which memory may grow during the repeats
MOST_BYTES_AN_EDGE = 10_000


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    args = parser.parse_args()
    each = round(args.minutes * 60 * EDGES_A_SECOND / 2 / STEPS)
    messages = edge_messages(simulation.wander(each * STEPS, each * STEPS // 5, reach=1000)[0])

    common.header("minute", "edges", "repeats", "MB")
    memory = []
    with Rig() as rig:
        node, robot = rig.start_node(state_dir=rig.folder / "state"), Robot(rig)
        common.row(0, 0, 0, f"{(empty := node.megabytes()):.1f}")
        for step in range(2 * STEPS):
            robot.drive(messages[step % STEPS * each :][:each])
            rig.call("optimize")
            status = rig.status()
            memory.append(node.megabytes())
            counts = (f"{status[name]:,.0f}" for name in ("accepted", "repeated"))
            common.row(f"{(step + 1) * args.minutes / 2 / STEPS:g}", *counts, f"{memory[-1]:.1f}")

    an_edge = (memory[STEPS - 1] - empty) * 2**20 / (each * STEPS)
    growth = np.max(memory[STEPS:]) / memory[STEPS - 1] - 1
    print(f"\n{an_edge:,.0f} bytes an edge; {growth:+.1%} during the repeats")
    whole = status["accepted"] == status["repeated"] == each * STEPS
    return int(not whole or growth > FLAT or an_edge > MOST_BYTES_AN_EDGE)


if __name__ == "__main__":
    sys.exit(main())
