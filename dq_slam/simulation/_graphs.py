"""Simulated runs, and the noisy edges that a robot measures on them."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from dq_slam.algebra import between, compose
from dq_slam.graph import Graph, select_edges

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


def exploration(
    size: int, back: tuple[int, ...], planar: bool = False, seed: int = 0
) -> tuple[Graph, np.ndarray]:
    """A run that never returns, with an edge to each pose from those so many steps before it."""
    rng = np.random.default_rng(seed)
    twists = rng.normal(0, [0, 0, 0.01, 0.005, 0.005, 0.05], (size, 6)) + np.eye(6)[0]
    truth = [np.array([0, 0, 0, 0, 0, 0, 1.0])]
    for step in motions(twists[1:] * (_IN_PLANE if planar else 1)):
        truth.append(compose(truth[-1], step))
    target = np.arange(size).repeat(len(back))
    source = target - np.tile(back, size)
    ends = source[source >= 0], target[source >= 0]
    return measure(np.array(truth), *ends, (0.02, 0.005), planar, rng), np.array(truth)


def take(graph: Graph, chosen: np.ndarray) -> Graph:
    """The same poses with the chosen edges, in the order given."""
    return select_edges(graph, chosen)


def patrol(size: int, blocks: int, rng: np.random.Generator, side: int = 20) -> np.ndarray:
    """The (n, 7) true poses, a metre apart, of a robot that roams a level grid of corridors."""
    corner, heading, places = 0j, 1 + 0j, [0j]
    while len(places) <= size:
        places += list(corner + heading * np.arange(1, side + 1))
        corner = places[-1]
        ways = corner + side * heading * np.array([1, 1j, -1j])
        inside = (np.minimum(ways.real, ways.imag) >= 0) & (
            np.maximum(ways.real, ways.imag) <= blocks * side
        )
        heading = (rng.choice(ways[inside]) - corner) / side
    path, twists = np.array(places[: size + 1]), np.zeros((size, 6))
    twists[:, 0], twists[:, 1], twists[:, 5] = (
        path[:-1].real,
        path[:-1].imag,
        np.angle(np.diff(path)),
    )
    return motions(twists)


def patrol_graph(
    size: int, blocks: int, planar: bool = False, seed: int = 0
) -> tuple[Graph, np.ndarray]:
    """A `patrol` with a closure for each five poses on known ground, and its true poses."""
    rng = np.random.default_rng(seed)
    truth = patrol(size, blocks, rng)
    older, newer = revisits(truth, 5)
    source, target = np.r_[0 : size - 1, older], np.r_[1:size, newer]
    order = np.argsort(target, kind="stable")
    return measure(truth, source[order], target[order], (0.02, 0.005), planar, rng), truth


def revisits(truth: np.ndarray, every: int) -> np.ndarray:
    """(2, k) closures of a `patrol`: from the last visit to a place, for each so many poses."""
    last: dict[tuple[float, ...], int] = {}
    pairs = []
    for index, place in enumerate(map(tuple, truth[:, :2].round().tolist())):
        if place in last and index % every == 0:
            pairs.append((last[place], index))
        last[place] = index
    return np.array(pairs, dtype=np.intp).reshape(-1, 2).T
