"""What scripts/demo runs: a graph goes through the real node, and the result is drawn."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import MarkerArray

import dq_slam
from dq_slam import simulation
from dq_slam.algebra import between
from dq_slam.io import check_outputs, check_picture, plot, unsolved_poses
from dq_slam.mapping import playable_edges
from dq_slam.simulation.rig import Rig

_PATIENCE = 3600.0


def simulate() -> tuple[dq_slam.Graph, np.ndarray]:
    """Four laps of a course that crosses itself, and the true poses. Some closures are false."""
    rng, angle = np.random.default_rng(0), np.linspace(0, 8 * np.pi, 1600)
    size = 1 + 0.06 * np.sin(angle / 4)
    twists = np.zeros((len(angle), 6))
    twists[:, 0], twists[:, 1] = 40 * size * np.sin(2 * angle), 34 * size * np.sin(3 * angle)
    twists[:, 5] = np.arctan2(np.gradient(twists[:, 1]), np.gradient(twists[:, 0]))
    truth = simulation.motions(twists)
    truth = between(truth[:1], truth)
    pairs = np.array(sorted(cKDTree(truth[:, :3]).query_pairs(2.5)))
    older, newer = rng.permutation(pairs[pairs[:, 1] - pairs[:, 0] > 30])[:400].T
    source, target = np.r_[0 : len(truth) - 1, older], np.r_[1 : len(truth), newer]
    graph = simulation.measure(truth, source, target, (0.03, 0.008), True, rng)
    return simulation.with_false_closures(graph, truth, 0.05, seed=0), truth


def chi2(graph: dq_slam.Graph, poses: np.ndarray) -> np.ndarray:
    """Each edge's weighted squared error, worked out here rather than taken from the node."""
    ends = np.vstack([poses, [0, 0, 0, 0, 0, 0, 1]])  # a prior's source is the map frame
    error = between(graph.measured, between(ends[graph.source], ends[graph.target]))
    residual = np.hstack([error[:, :3], Rotation.from_quat(error[:, 3:]).as_rotvec()])
    return np.einsum("mi,mij,mj->m", residual, graph.information, residual)


def through_the_node(graph: dq_slam.Graph, robust: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the poses that the node publishes, and the indices of the edges that it rejects."""
    with Rig() as rig:
        path = rig.folder / "graph.g2o"
        dq_slam.save(graph, path)
        rig.start_node(planar=graph.planar, robust=robust)
        print(f"playing {len(graph.source):,} edges to the node", flush=True)
        rig.play(path, patience=_PATIENCE)
        answer = rig.call("optimize", patience=_PATIENCE)
        if not answer.success:
            raise RuntimeError(answer.message)
        print(f"the node reports {answer.message}")
        heard, drawn = rig.keyframes(), rig.latest(MarkerArray, "/dq_slam/markers")
    poses = np.array([heard.get(key, [0.0, 0, 0, 0, 0, 0, 1]) for key in graph.keys])
    points = [
        (p.x, p.y, p.z) for each in drawn.markers if each.ns == "rejected" for p in each.points
    ]
    lines = set(zip(points[::2], points[1::2], strict=True))
    places = list(map(tuple, poses[:, :3].tolist()))
    ends = zip(graph.source, graph.target, strict=True)
    return poses, np.flatnonzero([(places[a], places[b]) in lines for a, b in ends])


def main() -> None:
    parser = argparse.ArgumentParser("scripts/demo")
    parser.add_argument("graph", nargs="?")
    parser.add_argument("--robust", action="store_true")
    parser.add_argument("-o", "--output", type=Path, default="demo.png")
    args = parser.parse_args()
    check_picture(args.output)
    check_outputs(args.graph or "", str(args.output))
    graph, truth = (dq_slam.load(args.graph), None) if args.graph else simulate()
    graph = replace(
        simulation.take(graph, playable_edges(graph)),
        landmarks=(),
        _vertices=None,
        _fixed=np.empty(0, int),
    )

    after, rejected = through_the_node(graph, args.robust or not args.graph)
    before = unsolved_poses(graph, after)
    titles = []
    for name, poses in (("odometry", before), ("optimised", after)):
        title = f"{name}: chi2 {np.delete(chi2(graph, poses), rejected).sum():,.1f}"
        if truth is not None:
            title += f", {simulation.position_error(poses, truth):.2f} m from the truth"
        titles.append(title)
    plot(
        args.output,
        graph,
        after,
        before=before,
        rejected=rejected,
        title_before=titles[0],
        title=titles[1],
    )
    print(f"saved {args.output}", *titles, sep="\n")


if __name__ == "__main__":
    try:
        main()
    except (dq_slam.GraphError, OSError, RuntimeError) as error:
        sys.exit(f"demo: error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
