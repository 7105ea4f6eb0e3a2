"""Cycles through the odometry and one or two other edges. No map is needed to test them."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dq_slam.graph import MAP
from dq_slam.robust._measurements import Measurements
from dq_slam.robust._objective import GATE, MOST_SAMPLES, NEIGHBOURS

if TYPE_CHECKING:
    from dq_slam.robust._noise import Noise

NO_EDGE = -1


class Cycles(NamedTuple):
    """K cycles. Their k axes are taken as independent, and one that is not tested is all zero."""

    first: np.ndarray  # (K,) an edge, or NO_EDGE
    second: np.ndarray  # (K,) an edge of the same class
    squares: np.ndarray  # (K, k) the squared errors
    odometry: np.ndarray  # (K, k) the stated variance that comes from the odometry
    own: np.ndarray  # (K, k) and from those edges
    if_false: np.ndarray  # (K, k) the variance that a false edge would add

    def take(self, rows: np.ndarray | slice) -> Cycles:
        """Some of them."""
        return Cycles(*(array[rows] for array in self))


def cycles_of(edges: Measurements, pairs: np.ndarray, poses: np.ndarray) -> Cycles:
    """Test the cycles of (2, K) edges. The (n, 8) poses need only be right along the odometry."""
    first, second = pairs
    (squares, odometry, own), way = edges.problem.edges.cycle_errors(
        poses, edges.along, first, second
    )
    spread, space = np.tile(edges.spread(poses), (len(first), 1)), edges.space
    spread[:, :space] = np.minimum(spread[:, :space], edges.metres(way[0] + way[1])[:, None])
    return Cycles(first, second, squares, odometry, own, np.square(spread) * (own > 0))


def agree_with_odometry(
    edges: Measurements, chosen: np.ndarray, noise: Noise, gate: float = GATE
) -> np.ndarray:
    """Which of the `chosen` edges span under a window of odometry, and agree with it."""
    ends = edges.ends
    agree = ends.high_way[chosen] - ends.low_way[chosen] < 1
    if agree.any():
        local, none = chosen[agree], np.full(np.count_nonzero(agree), NO_EDGE)
        squares, odometry, own = edges.problem.edges.cycle_errors(
            edges.dead_reckoning, edges.along, none, local
        )[0]
        variances = odometry + own / noise.weights[edges.classes[local], None]
        distances = np.einsum("ij,ij->i", squares, 1 / (variances + (own == 0)))
        agree[agree] = distances < gate * noise.level * squares.shape[1]
    return agree


def near_pairs(edges: Measurements, chosen: np.ndarray, windows: float) -> np.ndarray:
    """(2, K) pairs of `chosen` edges whose ends are within so many windows of each other.

    Only neighbours are paired: in the order of each end, within bands of the other. Priors that
    follow each other are paired at any distance.
    """
    ends, classes = edges.ends, edges.classes[chosen]
    low, high = ends.low_way[chosen], ends.high_way[chosen]
    orders = [chosen[np.lexsort((b, a // windows, classes))] for a, b in ((low, high), (high, low))]
    steps = range(1, NEIGHBOURS + 1)
    a = np.concatenate([order[:-step] for order in orders for step in steps])
    b = np.concatenate([order[step:] for order in orders for step in steps])
    apart = np.maximum(
        abs(ends.low_way[a] - ends.low_way[b]), abs(ends.high_way[a] - ends.high_way[b])
    )
    near = ((apart <= windows) | (ends.low_run[a] == MAP)) & _comparable(edges, a, b)
    codes = np.unique((np.minimum(a, b) * len(edges.classes) + np.maximum(a, b))[near])
    return np.array(np.divmod(codes, len(edges.classes)))


def long_cycles(edges: Measurements, chosen: np.ndarray) -> list[np.ndarray]:
    """Sets of (2, K) cycles that show the odometry's drift.

    An edge between two poses of one run closes a loop by itself. A fix, a sighting or a closure
    between two robots needs another, so those are paired at ever greater distances.
    """
    ends = edges.ends
    looped = ends.low_run[chosen] == ends.high_run[chosen]
    sets = [np.array([np.full(np.count_nonzero(looped), NO_EDGE), chosen[looped]])]
    rest = chosen[~looped]
    rest = rest[np.lexsort((ends.low_way[rest], ends.high_way[rest], edges.classes[rest]))]
    for stride in NEIGHBOURS * 4 ** np.arange(np.log(max(len(rest), 1)) // np.log(4), dtype=int):
        a, b = (
            part[:: 1 + len(rest) // MOST_SAMPLES]
            for part in (rest[: -2 * stride], rest[2 * stride :])
        )
        sets.append(np.array([a, b])[:, _comparable(edges, a, b)])
    return sets


def _comparable(edges: Measurements, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Whether two edges are of one class, and odometry joins their ends."""
    ends, classes = edges.ends, edges.classes
    return (
        (classes[a] == classes[b])
        & (ends.low_run[a] == ends.low_run[b])
        & (ends.high_run[a] == ends.high_run[b])
    )
