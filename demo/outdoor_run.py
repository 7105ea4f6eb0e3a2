"""The demo's own robot: four laps with false closures, GNSS in the open, and one restart."""

from __future__ import annotations

import numpy as np
from nav_msgs.msg import Odometry
from scipy.spatial import cKDTree
from sensor_msgs.msg import NavSatFix

import dq_slam
from dq_slam import simulation
from dq_slam.graph import is_odometry
from dq_slam.mapping.messages import encode_nav_sat_fix, encode_odometry
from dq_slam.mapping.model import SECOND, Datum
from dq_slam.mapping.sensors import from_map
from dq_slam.simulation.rig import Rig

DATUM = Datum(48.0, 11.0, 500.0)
PARAMETERS = {"gnss_topic": "fix", "datum": list(DATUM), "detect_restarts": True}

_POSES, _RESTART = 1600, 900
_ODOMETRY, _GNSS = (0.03, 0.008), 0.3  # standard deviations
_OPEN_SKY = 22.0  # GNSS is received east of this


def simulate() -> tuple[dq_slam.Graph, np.ndarray]:
    """The graph as the node should come to hold it, and the true pose of each of its keys."""
    rng, angle = np.random.default_rng(0), np.linspace(0, 8 * np.pi, _POSES)
    size = 1 + 0.06 * np.sin(angle / 4)
    twists = np.zeros((len(angle), 6))
    twists[:, 0], twists[:, 1] = 40 * size * np.sin(2 * angle), 34 * size * np.sin(3 * angle)
    twists[:, 5] = np.arctan2(np.gradient(twists[:, 1]), np.gradient(twists[:, 0]))
    truth = simulation.motions(twists)
    pairs = np.array(sorted(cKDTree(truth[:, :3]).query_pairs(2.5)))
    older, newer = rng.permutation(pairs[pairs[:, 1] - pairs[:, 0] > 30])[:400].T
    source, target = np.r_[0 : _POSES - 1, older], np.r_[1:_POSES, newer]
    graph = simulation.measure(truth, source, target, _ODOMETRY, True, rng)
    graph = simulation.with_false_closures(graph, truth, 0.05, seed=0)
    graph = simulation.take(graph, np.maximum(graph.source, graph.target) != _RESTART)

    fixed = 10 * np.flatnonzero(truth[::10, 0] > _OPEN_SKY)
    fixes = simulation.motions(rng.normal(twists[fixed], _GNSS) * [1, 1, 0, 0, 0, 0])
    information = np.tile(np.diag([1.0, 1, 0, 0, 0, 0]) / _GNSS**2, (len(fixed), 1, 1))
    keys = np.array([*map(_key, range(_POSES)), "map"])
    graph = dq_slam.Graph.from_edges(
        keys[np.r_[graph.source, [-1] * len(fixed)]],
        keys[np.r_[graph.target, fixed]],
        np.vstack([graph.measured, fixes]),
        information=np.vstack([graph.information, information]),
        planar=True,
    )
    return graph, truth[list(map(_index, graph.keys))]


def drive(rig: Rig, graph: dq_slam.Graph) -> None:
    """Send it all as the robot would, a pose a second, as fast as the node takes it."""
    edges, fixes = rig.publisher(Odometry, "edges"), rig.publisher(NavSatFix, "fix")
    rig.call("optimize")  # by now the node has found both
    times = np.array([*map(_index, graph.keys), -1])
    newer = np.maximum(times[graph.source], times[graph.target])
    covariance = np.diag(np.repeat(_ODOMETRY, 3) ** 2)
    for row in np.lexsort((~is_odometry(graph), newer)).tolist():
        stamp, measured = int(1 + newer[row]) * SECOND, graph.measured[row]
        if graph.source[row] < 0:
            place = from_map(DATUM, measured[:3])
            fixes.publish(encode_nav_sat_fix(stamp, "base_link", place, _GNSS**2 * np.eye(3)))
            continue
        ends = [graph.keys[end] for end in (graph.source[row], graph.target[row])]
        if newer[row] < _RESTART:  # its keys get their prefix only when the next run begins
            ends = [key.removeprefix("run1:") for key in ends]
        if newer[row] == _RESTART + 1 and is_odometry(graph)[row]:
            _deliver(rig, edges, fixes)
        edges.publish(encode_odometry(stamp, *ends, measured, covariance))
    _deliver(rig, edges, fixes)


def _deliver(rig: Rig, *publishers: object) -> None:
    rig.until(lambda: all(map(rig.delivered, publishers)))
    rig.call("optimize")


def _key(index: int) -> str:
    return f"run1:{index}" if index < _RESTART else str(index - _RESTART)


def _index(key: str) -> int:
    return int(key.removeprefix("run1:")) + _RESTART * key.isdigit()
