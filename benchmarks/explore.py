"""A robot explores in 3D, one keyframe an update, and reads its newest pose; beside GTSAM's iSAM2.

It runs once with a fix at each keyframe, and once with matches to the 2nd and 5th keyframes before.
dq_slam is in robust mode, and its time has the adding of the edges in it. iSAM2 has no robust
kernel, and making its factors is not timed. It has its default parameters with fixes, and QR with
matches, where the default throws. Each figure is of the 1,000
updates up to that size, but for the last column, which is of the whole run.
"""

from __future__ import annotations

import argparse
import time

import gtsam
import numpy as np
from common import header, row
from peers import Gtsam

import dq_slam
from dq_slam.simulation import exploration

_LAST = 1000
_GNSS = 1.0  # metres of standard deviation


def run_ours(graph: dq_slam.Graph, fixes: np.ndarray | None) -> tuple[np.ndarray, dq_slam.Solution]:
    """The seconds of each update, and the last solution."""
    backend, times, covariance = dq_slam.Backend(robust=True), [], _GNSS**2 * np.eye(3)[None]
    for key, edges in enumerate(by_keyframe(graph), 1):
        ends = graph.source[edges].tolist(), graph.target[edges].tolist()
        measured, information = graph.measured[edges], graph.information[edges]
        start = time.perf_counter()
        backend.add_edges(*ends, measured, information=information)
        if fixes is not None:
            backend.add_fixes([key], fixes[key : key + 1], covariance)
        solution = backend.update()
        solution.pose(key)
        times.append(time.perf_counter() - start)
    return np.array(times), solution


def run_isam2(graph: dq_slam.Graph, fixes: np.ndarray | None) -> np.ndarray:
    """The seconds of each update, up to one at which it throws."""
    parameters = gtsam.ISAM2Params()
    parameters.setFactorization("QR" if fixes is None else "CHOLESKY")
    peer, isam, times = Gtsam(graph), gtsam.ISAM2(parameters), []
    noise, pose = gtsam.noiseModel.Isotropic.Sigma(3, _GNSS), peer.prior.prior()
    for key, edges in enumerate(by_keyframe(graph), 1):
        factors, guesses = gtsam.NonlinearFactorGraph(), gtsam.Values()
        if key == 1:
            factors.add(peer.prior)
            guesses.insert(0, pose)
        for edge in edges:
            factors.add(peer.between[edge])
        if fixes is not None:
            factors.add(gtsam.GPSFactor(key, fixes[key], noise))
        guesses.insert(key, pose.compose(peer.between[edges[0]].measured()))
        start = time.perf_counter()
        try:
            isam.update(factors, guesses)
            pose = isam.calculateEstimatePose3(key)
        except RuntimeError:
            break
        times.append(time.perf_counter() - start)
    return np.array(times)


def by_keyframe(graph: dq_slam.Graph) -> list[np.ndarray]:
    return np.split(np.arange(len(graph.target)), np.flatnonzero(np.diff(graph.target)) + 1)


def figures(times: np.ndarray, size: int) -> list[str]:
    if len(times) < size - 1:
        return [f"throws at {len(times):,}", "", "", ""]
    last = 1e3 * times[size - _LAST : size]
    values = np.median(last), last.mean(), np.percentile(last, 99), 1e3 * times[:size].mean()
    return [f"{value:.2f}" for value in values]


def distance(online: dq_slam.Solution) -> str:
    """From a cold solve: in chi2, and for 200 poses in standard deviations of the position."""
    cold, sigmas = dq_slam.solve(online.graph, robust=True), []
    for key in online.keys[1 :: len(online.keys) // 200]:
        apart = dq_slam.algebra.between(cold.pose(key), online.pose(key))[:3]
        sigmas.append(np.abs(apart / cold.covariance(key).diagonal()[:3] ** 0.5).max())
    return (
        f"chi2 is {online.chi2 / cold.chi2 - 1:.4%} over, and poses up to {max(sigmas):.3f} sigma"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[3000, 30_000])
    sizes, remarks = parser.parse_args().sizes, []
    header("run", "poses", "solver", "median, ms", "mean", "p99", "mean of all")
    for name, back in ("fixes", (1,)), ("matches", (1, 2, 5)):
        graph, truth = exploration(max(sizes), back)
        fixes = np.random.default_rng(0).normal(truth[:, :3], _GNSS) if name == "fixes" else None
        (ours, solution), theirs = run_ours(graph, fixes), run_isam2(graph, fixes)
        for size in sizes:
            row(name, f"{size:,}", "dq_slam", *figures(ours, size))
            row(name, f"{size:,}", "iSAM2", *figures(theirs, size))
        remarks.append(f"{name}, beside a cold solve: {distance(solution)}")
    print("", *remarks, sep="\n")


if __name__ == "__main__":
    main()
