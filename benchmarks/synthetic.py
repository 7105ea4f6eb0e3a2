"""Made-up graphs and made-up faults, for the benchmarks and the tests."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from dq_slam import Backend, Graph, Solution
from dq_slam.algebra._poses import between, compose
from dq_slam.kernels import _native
from dq_slam.solver._estimate import Estimator
from dq_slam.solver._gauge import Anchors
from dq_slam.solver._options import check_options
from dq_slam.solver._problem import Problem
from dq_slam.solver._stages import Log

_IN_PLANE = np.array([1.0, 1, 0, 0, 0, 1])


def motions(twists: np.ndarray) -> np.ndarray:
    """(m, 7) poses from (m, 6) translations and rotation vectors."""
    return np.hstack([twists[:, :3], Rotation.from_rotvec(twists[:, 3:]).as_quat()])


def measure(
    truth: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    sigmas: tuple[float, float],
    planar: bool,
    rng: np.random.Generator,
) -> Graph:
    """Edges between true poses, with Gaussian noise of (metres, radians) on each axis."""
    scale = np.repeat(sigmas, 3)
    noise = motions(rng.normal(size=(len(source), 6)) * scale * (_IN_PLANE if planar else 1))
    measured = compose(between(truth[source], truth[target]), noise)
    information = np.broadcast_to(np.diag(np.where(scale, scale, 0.1) ** -2), (len(source), 6, 6))
    return Graph.from_edges(source, target, measured, information=information, planar=planar)


def wander(
    size: int,
    closures: int,
    planar: bool = False,
    sigmas: tuple[float, float] = (0.02, 0.005),
    seed: int = 0,
    reach: int | None = None,
) -> tuple[Graph, np.ndarray]:
    """A robot's winding run and its true poses. Edges come in the order of their newer pose.

    A closure joins a pose to one that is near it in space, and at most `reach` steps older.
    """
    rng = np.random.default_rng(seed)
    turning = np.convolve(rng.normal(0, 0.05, size + 19), np.ones(20) / 2, "valid")
    heading, phase = np.cumsum(0.15 + turning), np.arange(size) / 17
    twists = np.zeros((size, 6))
    twists[:, 0], twists[:, 1] = np.cumsum(np.cos(heading)), np.cumsum(np.sin(heading))
    tilt = np.zeros((size, 2))
    if not planar:
        twists[:, 2], tilt = (
            2 * np.sin(phase),
            0.3 * np.column_stack([np.sin(phase), np.cos(phase)]),
        )
    twists[:, 3:] = Rotation.from_euler("xyz", np.column_stack([tilt, heading])).as_rotvec()
    truth = between(motions(twists[:1]), motions(twists))

    place = np.column_stack([truth[:, :3], np.arange(size) // (reach or size) * 1e6])
    newer = rng.permutation(size)[: 8 * closures]
    near = cKDTree(place).query(place[newer], k=min(16, size))[1].clip(max=size - 1)
    older = np.where((newer[:, None] - near).max(axis=1) > 1, near.min(axis=1), -1)
    newer, older = newer[older >= 0][:closures], older[older >= 0][:closures]
    source, target = np.r_[0 : size - 1, older], np.r_[1:size, newer]
    order = np.argsort(target, kind="stable")
    return measure(truth, source[order], target[order], sigmas, planar, rng), truth


def chi2_from(graph: Graph, truth: np.ndarray) -> float:
    """The chi2 that the refinement ends at when it starts from the true poses."""
    estimator = Estimator(Problem.of(graph, check_options()), Anchors.of(graph), Log())
    return estimator.refine(estimator.gauge.place(_native.from_poses(truth))).chi2


def take(graph: Graph, chosen: np.ndarray) -> Graph:
    """The same poses with the chosen edges, in the order given."""
    names = "source", "target", "measured", "information", "_odometry"
    return replace(graph, **{name: getattr(graph, name)[chosen] for name in names})


def with_false_closures(
    graph: Graph, poses: np.ndarray, share: float, seed: int, group: int = 1
) -> Graph:
    """Append false closures until they are `share` of all closures.

    Each joins two random poses and copies a true closure's measurement. It leads a group of
    `group` closures between the poses that follow, which agree with it given the true `poses`.
    """
    rng, true = np.random.default_rng(seed), np.flatnonzero(~graph._odometry)
    count = max(1, round(len(true) * share / (1 - share) / group))
    a, b = rng.integers(0, len(graph.keys) - group + 1, (2, 4 * count + 20))
    a, b = (ends[np.abs(a - b) > group][:count].repeat(group) for ends in (a, b))
    copied, shift = rng.choice(true, count).repeat(group), np.tile(np.arange(group), count)
    measured = compose(between(poses[a + shift], poses[a]), graph.measured[copied])
    measured = compose(measured, between(poses[b], poses[b + shift]))
    longer = take(graph, np.r_[0 : len(graph.source), copied])
    false = slice(len(graph.source), None)
    longer.source[false], longer.target[false] = a + shift, b + shift
    longer.measured[false] = measured
    return longer


def batches(graph: Graph, poses_each: int = 10) -> list[np.ndarray]:
    """The edges as a robot would find them: each with its newer pose, odometry first."""
    newer = np.maximum(graph.source, graph.target)
    order = np.lexsort((~graph._odometry, newer))
    return np.split(order, np.flatnonzero(np.diff(newer[order] // poses_each)) + 1)


def stream(graph: Graph, backend: Backend) -> Iterator[tuple[float, Solution]]:
    """Feed a back end the graph's `batches`. Yield each update's seconds and solution."""
    keys = np.array(graph.keys)
    for chosen in batches(graph):
        ends = keys[graph.source[chosen]].tolist(), keys[graph.target[chosen]].tolist()
        measured, information = graph.measured[chosen], graph.information[chosen]
        start = time.perf_counter()
        backend.add_edges(*ends, measured, information=information)
        solution = backend.update()
        yield time.perf_counter() - start, solution


def position_error(poses: np.ndarray, reference: np.ndarray) -> float:
    """The position RMSE, with both trajectories starting at the same pose."""
    gap = between(poses[:1], poses)[:, :3] - between(reference[:1], reference)[:, :3]
    return float(np.sqrt(np.square(gap).sum(axis=1).mean()))
