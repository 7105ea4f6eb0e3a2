"""Cycles through the odometry and one or two closures. No map is needed to test them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.robust._measurements import Measurements
from dq_slam.robust._objective import EXACT, GATE, NEIGHBOURS, log_likelihood_ratio

NO_EDGE = -1


class Cycles(NamedTuple):
    """K cycles. Their k axes are taken as independent, and one that is not tested is all zero."""

    pairs: np.ndarray  # (2, K) edges, of which the first may be NO_EDGE
    squares: np.ndarray  # (K, k) the squared errors
    # (4, K, k) their stated variances: from the odometry's translations and its rotations, and
    # from the closures' translations and their rotations.
    parts: np.ndarray
    if_false: np.ndarray  # (K, k) the variance that a false closure would add

    def take(self, rows: np.ndarray | slice) -> Cycles:
        """Some of them."""
        pairs, squares, parts, if_false = self
        return Cycles(pairs[:, rows], squares[rows], parts[:, rows], if_false[rows])

    @property
    def exact(self) -> np.ndarray:
        """(K,) whether each only repeats a measurement."""
        return np.einsum("ij->i", self.squares) < EXACT**2

    def distances(self, scales: np.ndarray, wide: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """(..., K) chi2 and half the log determinant, under (..., 4) scales; `wide` if false."""
        variances = np.einsum("...p,pij->...ij", scales, self.parts) + (
            self.if_false if wide else 0
        )
        variances += variances == 0
        ones = np.ones(self.squares.shape[1])
        return (self.squares / variances) @ ones, np.log(variances) @ ones / 2

    def close(self, scales: np.ndarray, margin: float = 0.0) -> np.ndarray:
        """(K,) whether each is likelier true than false by a margin, under (4,) scales."""
        (near, narrow), (far, broad) = self.distances(scales), self.distances(scales, wide=True)
        axes = (self.parts[2] + self.parts[3] > 0) @ np.ones(self.squares.shape[1])
        likely = log_likelihood_ratio(near, far, axes, broad - narrow) > margin
        return likely & (near < GATE * axes) | self.exact


def cycles_of(edges: Measurements, pairs: np.ndarray, poses: np.ndarray) -> Cycles:
    """Test the cycles of (2, K) edges. The (n, 8) poses need only be right along the odometry."""
    found, way = edges.problem.edges.cycle_errors(poses, edges.along, *pairs)
    spread = edges.within(edges.spread(poses), way[0] + way[1]) * (found[3] + found[4] > 0)
    return Cycles(pairs, found[0], found[1:], spread**2)


def near_pairs(edges: Measurements, mask: np.ndarray, windows: float) -> np.ndarray:
    """(2, K) pairs of a mask's edges whose ends are on the same runs, and so many windows near.

    Only neighbours are paired: in the order of each end, within bands of the other.
    """
    (_, _, ways, runs), count = edges.ends, len(edges.classes)
    own, chosen = ways[:, mask], np.flatnonzero(mask)
    orders = [chosen[np.lexsort((b, a // windows))] for a, b in (own, own[::-1])]
    a, b = np.hstack([[each[:-k], each[k:]] for each in orders for k in range(1, NEIGHBOURS + 1)])
    near = np.ones(len(a), dtype=bool)
    for way, run in zip(ways, runs, strict=True):
        near &= (abs(way[a] - way[b]) <= windows) & (run[a] == run[b])
    codes = np.unique((np.minimum(a, b) * count + np.maximum(a, b))[near])
    return np.array(np.divmod(codes, count))


def joined(count: int, pairs: np.ndarray) -> np.ndarray:
    """Labels for so many edges, each the first edge of those that (2, K) pairs connect."""
    component = kernels.label_components(count, *pairs[:, pairs[0] != pairs[1]])[0]
    return np.searchsorted(np.maximum.accumulate(component), component)
