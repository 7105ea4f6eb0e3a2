"""Robust mode on real recordings with ground truth, beside GTSAM.

The runs with a place recogniser's closures are those of Latif, Cadena and Neira (2013), in
$DQ_SLAM_DATA/data/real/. recordings.py describes the others. GTSAM starts from the odometry, which
it never doubts, and runs its GNC, or a Cauchy loss on the other edges.
"""

from __future__ import annotations

import argparse
from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np
from common import header, load, path, row, timed
from recordings import PERIOD, Recording
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import dq_slam
from dq_slam.graph import is_odometry
from dq_slam.simulation import stream, take


def fit(points: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, float]:
    """(k, 2) points after the rigid motion that brings them nearest to targets, and the RMSE."""
    centred, middle = points - points.mean(axis=0), targets.mean(axis=0)
    u, _, v = np.linalg.svd(centred.T @ (targets - middle))
    moved = centred @ (u * [1, np.linalg.det(u @ v)]) @ v + middle
    return moved, float(np.linalg.norm(moved - targets) / np.sqrt(len(moved)))


def bicocca(poses: np.ndarray) -> float:
    """The error to the ground truth, at its own stamps."""
    folder = path("real/B25b_0.000").parent
    truth = np.loadtxt(folder / "Bicocca_2009-02-25b-GT-extended.csv", delimiter=",")
    stamps = np.loadtxt(folder / "B25b_timestamps.txt")
    found = [np.interp(truth[:, 0], stamps, axis[: len(stamps)]) for axis in poses.T[:2]]
    return fit(np.transpose(found), truth[:, 1:3])[1]


def bovisa(poses: np.ndarray) -> float:
    """The distance from the GPS track, which has no stamps: the best of ICP from 24 headings."""
    lines = path("real/Bovisa04_GT_GPS").read_text().splitlines()
    track = [line.split()[2:4] for line in lines if line.startswith("VERTEX")]
    points, tree, errors = np.array(track, dtype=float), KDTree(poses[:, :2]), []
    for heading in np.linspace(0, 2 * np.pi, 24, endpoint=False):
        turn = Rotation.from_euler("z", heading).as_matrix()[:2, :2]
        moved = (points - points.mean(axis=0)) @ turn + tree.data.mean(axis=0)
        for _ in range(60):
            moved, error = fit(moved, tree.data[tree.query(moved)[1]])
        errors.append(error)
    return min(errors)


RUNS: dict[str, Callable[[np.ndarray], float] | None] = {
    **dict.fromkeys(["B25b_0.000", "B25b_0.200", "B25b_0.500"], bicocca),
    "Bovisa04_odometry_bow_tr": bovisa,
    "NewCollege_odometry_bow_tr": None,
}


def odometry(graph: dq_slam.Graph) -> np.ndarray:
    """Dead reckoning."""
    return dq_slam.solve(take(graph, np.flatnonzero(is_odometry(graph)))).poses


def streamed(graph: dq_slam.Graph) -> np.ndarray:
    """Ten poses and their edges an update."""
    last = deque(stream(graph, dq_slam.Backend(graph.planar, robust=True)), maxlen=1)[0][1]
    index = {key: i for i, key in enumerate(last.keys)}
    return last.poses[[index[key] for key in graph.keys]]


def with_gtsam(graph: dq_slam.Graph, graduated: bool) -> np.ndarray:
    """With its default parameters, and a Cauchy loss of width one."""
    import gtsam
    from peers import Gtsam

    peer = Gtsam(graph, None if graduated else ~is_odometry(graph))
    start = peer.values(odometry(graph))
    if not graduated:
        return peer.poses(gtsam.LevenbergMarquardtOptimizer(peer.factors, start).optimize())
    parameters = gtsam.GncLMParams()
    parameters.setKnownInliers([*np.flatnonzero(is_odometry(graph)).tolist(), len(graph.source)])
    return peer.poses(gtsam.GncLMOptimizer(peer.factors, start, parameters).optimize())


METHODS: dict[str, Callable[[dq_slam.Graph], np.ndarray]] = {
    "odometry": odometry,
    "plain": lambda graph: dq_slam.solve(graph).poses,
    "robust": lambda graph: dq_slam.solve(graph, robust=True).poses,
    "streamed": streamed,
    "cauchy": lambda graph: dq_slam.solve(graph, loss="cauchy").poses,
    "gtsam-gnc": partial(with_gtsam, graduated=True),
    "gtsam-cauchy": partial(with_gtsam, graduated=False),
}


RECORDINGS = ["smartloc", "urbannav", "comma2k19", "chemnitz_hall", "mrclam6"]
OPTIONS: dict[str, dict[str, object]] = {
    "plain": {},
    "robust": {"robust": True},
    "streamed": {"robust": True, "period": PERIOD},
    "cauchy": {"loss": "cauchy"},
}


def run_cell(name: str, method: str) -> str:
    """The error and the time of a run with a place recogniser."""
    seconds, poses = timed(partial(METHODS[method], load(f"real/{name}")))
    return (f"{RUNS[name](poses):.2f} m, " if RUNS[name] else "") + f"{seconds:.2g} s"


def recording_cell(name: str, method: str) -> str:
    """The same of a recording. Its error is in the map if it has fixes, and else after a fit."""
    recording, nees = Recording(name), ""
    if method == "odometry":
        return ""
    if method in OPTIONS:
        seconds, solution = timed(partial(recording.solve, **OPTIONS[method]))
        found = recording.positions(solution)
        nees = f", NEES {recording.nees(solution):.2g}" if recording.fixes.any() else ""
    else:
        seconds, found = timed(partial(recording.with_gtsam, method == "gtsam-gnc"))
    found = found if recording.fixes.any() else fit(found, recording.truth)[0]
    error = np.linalg.norm(found - recording.truth) / np.sqrt(len(found))
    return f"{error:.3g} m, {seconds:.2g} s{nees}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "runs", nargs="*", default=[*RUNS, *RECORDINGS], help="default: %(default)s"
    )
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    arguments = parser.parse_args()
    header("run", *arguments.methods)
    for name in arguments.runs:
        cell = run_cell if name in RUNS else recording_cell
        row(name, *(cell(name, method) for method in arguments.methods))


if __name__ == "__main__":
    main()
