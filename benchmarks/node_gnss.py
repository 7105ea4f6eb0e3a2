"""The CPU that the node takes for a robot with GNSS, on a small map and on a large one.

The robot sends ten keyframes a second, each with its edge and a fix. Only `~/pose` and TF have
subscribers. Every parameter but gnss_topic and state_dir has its default.
"""

from __future__ import annotations

import argparse
import os
import time
from pathlib import Path

import common
import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix

from dq_slam.mapping.messages import encode_nav_sat_fix, encode_odometry
from dq_slam.mapping.model import SECOND, Datum
from dq_slam.mapping.sensors import from_map
from dq_slam.simulation import exploration
from dq_slam.simulation.rig import Process, Rig

_RATE, _AT_ONCE = 10, 1000
_DATUM, _ODOMETRY = Datum(48.0, 11.0, 500.0), np.diag(np.repeat([0.02, 0.005], 3) ** 2)


def cpu_seconds(node: Process) -> float:
    fields = Path(f"/proc/{node.popen.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def measure(size: int, seconds: int) -> list[str]:
    graph, truth = exploration(size + _RATE * seconds, (1,))
    places = np.random.default_rng(0).normal(truth[:, :3], 1)
    with Rig() as rig:
        node = rig.start_node(gnss_topic="fix", state_dir=rig.folder / "state")
        edges, fixes = rig.publisher(Odometry, "edges"), rig.publisher(NavSatFix, "fix")
        rig.call("optimize")
        first = time.time_ns() - size * SECOND // _RATE

        def send(key: int) -> None:
            stamp, ends = first + key * SECOND // _RATE, (str(key - 1), str(key))
            edges.publish(encode_odometry(stamp, *ends, graph.measured[key - 1], _ODOMETRY))
            place = from_map(_DATUM, places[key])
            fixes.publish(encode_nav_sat_fix(stamp, "base_link", place, np.eye(3) / _RATE))

        for key in range(1, size):
            send(key)
            if key % _AT_ONCE == 0 or key == size - 1:
                rig.spin(0.2)
                rig.call("optimize", patience=600)
        heard = rig.listen(PoseWithCovarianceStamped, "/dq_slam/pose", raw=True)
        start, before = time.monotonic(), cpu_seconds(node)
        for key in range(size, len(truth)):
            rig.spin(start + (key - size) / _RATE - time.monotonic())
            send(key)
        share, status = (cpu_seconds(node) - before) / (time.monotonic() - start), rig.status()
        counts = f"{status['edges']:,.0f}", f"{share:.0%}", f"{len(heard) / seconds:.1f}"
        return [*counts, f"{node.megabytes():.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[3000, 30_000])
    parser.add_argument("--seconds", type=int, default=30)
    arguments = parser.parse_args()
    common.header("keyframes", "edges", "of a core", "`~/pose` a second", "MB")
    for size in arguments.sizes:
        common.row(f"{size:,}", *measure(size, arguments.seconds))


if __name__ == "__main__":
    main()
