"""What scripts/demo runs: a robot's run goes through the real node, and the result is drawn."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import indoor_run
import numpy as np
import outdoor_run
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import MarkerArray

import dq_slam
from dq_slam import simulation
from dq_slam.algebra import between
from dq_slam.graph import with_details
from dq_slam.io import check_outputs, check_picture, plot, unsolved_poses
from dq_slam.mapping.offline import check_playable, playable_edges
from dq_slam.simulation.rig import Rig

_PATIENCE = 3600.0


def chi2(graph: dq_slam.Graph, poses: np.ndarray) -> np.ndarray:
    """Each edge's weighted squared error, worked out here rather than taken from the node."""
    ends = np.vstack([poses, [0, 0, 0, 0, 0, 0, 1]])  # a prior's source is the map frame
    error = between(graph.measured, between(ends[graph.source], ends[graph.target]))
    residual = np.hstack([error[:, :3], Rotation.from_quat(error[:, 3:]).as_rotvec()])
    return np.einsum("mi,mij,mj->m", residual, graph.information, residual)


def through_the_node(
    graph: dq_slam.Graph, robust: bool, outdoors: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the poses that the node publishes, and the indices of the edges that it rejects."""
    with Rig() as rig:
        rig.start_node(
            planar=graph.planar, robust=robust, **outdoor_run.PARAMETERS if outdoors else {}
        )
        print(f"playing {len(graph.source):,} edges to the node", flush=True)
        if outdoors:
            outdoor_run.drive(rig, graph)
        else:
            dq_slam.save(graph, rig.folder / "graph.g2o")
            rig.play(rig.folder / "graph.g2o", patience=_PATIENCE)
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
    return poses, np.flatnonzero([a >= 0 and (places[a], places[b]) in lines for a, b in ends])


def main() -> None:
    parser = argparse.ArgumentParser("scripts/demo")
    parser.add_argument("graph", nargs="?")
    parser.add_argument("--robust", action="store_true")
    parser.add_argument("--outdoor", action="store_true")
    parser.add_argument("-o", "--output", type=Path, default="demo.png")
    args = parser.parse_args()
    check_picture(args.output)
    check_outputs(args.graph or "", str(args.output))
    if not args.graph and not args.outdoor:
        indoor_run.show(args.output)
        return
    graph, truth = (dq_slam.load(args.graph), None) if args.graph else outdoor_run.simulate()
    check_playable(graph)
    graph = replace(simulation.take(graph, playable_edges(graph)), landmarks=())
    graph = with_details(graph, vertices=None, fixed=np.empty(0, int))

    after, rejected = through_the_node(graph, args.robust or not args.graph, not args.graph)
    before = unsolved_poses(graph, after)
    titles = []
    for name, poses in (("odometry", before), ("optimised", after)):
        title = f"{name}: chi2 {np.delete(chi2(graph, poses), rejected).sum():,.1f}"
        if truth is not None:
            error = np.sqrt(np.square(poses - truth)[:, :3].sum(axis=1).mean())
            title += f", {error:.2f} m from the truth"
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
