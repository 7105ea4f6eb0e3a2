"""The noise scales of the odometry and the closures: their true variance over the stated one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam.graph import EdgeClass
from dq_slam.robust._cycles import NO_EDGE, Cycles
from dq_slam.robust._measurements import Measurements
from dq_slam.robust._objective import (
    COVERED,
    GATE,
    MARGIN,
    MISSTATED,
    MOST_SAMPLES,
    UNUSUAL,
    log_student,
)

# The logs of the scales that are tried, in half decades. A scale costs one nat for each factor of
# e from the stated one: the prior on its log is Laplace's, with unit width.
_SCALES = np.arange(-16, 17) * np.log(10) / 2
_RATIOS = _SCALES[6:-6]


class Noise(NamedTuple):
    """The scales of the two classes' translations, and the scale of rotation over translation."""

    odometry: float = 1.0
    closures: float = 1.0
    balance: float = 1.0
    meant: bool = True  # whether the stated covariances say anything

    @property
    def overstated(self) -> bool:
        """Whether most edges are better than they state, while any may be only that good."""
        return self.meant and self.level < 1

    def raised(self, distances: np.ndarray) -> Noise:
        """The same, or larger up to the stated, so that all but a few of these chi2 look usual."""
        if not self.overstated or not len(distances):
            return self
        high = np.sort(distances)[int((len(distances) - 1) * COVERED)]
        factor = np.clip(high / np.sqrt(GATE), self.level, 1) / self.level
        return self._replace(odometry=self.odometry * factor, closures=self.closures * factor)

    @property
    def weights(self) -> tuple[float, float]:
        """What the map multiplies the information of the odometry, and of closures, by.

        It takes them as stated, unless one is worse than that, and far from the other.
        """
        low, high = sorted(self[:2])
        misstated = high > 1 and round(high / low) >= MISSTATED
        return (1 / self.odometry, 1 / self.closures) if misstated else (1.0, 1.0)

    def factors(self, edges: Measurements) -> np.ndarray:
        """(m,) the same for each edge."""
        return np.array([*self.weights, 1])[np.minimum(edges.classes, EdgeClass.FIX)]

    @property
    def level(self) -> float:
        """The larger scale that is left after that, which the tests take for both."""
        return max(self.odometry * self.weights[0], self.closures * self.weights[1])

    @property
    def of_cycles(self) -> np.ndarray:
        """(4,) the scales that the tests take for the parts of a cycle."""
        return np.outer(np.divide(self.level, self.weights), [1, self.balance]).ravel()


def learn_noise(edges: Measurements, cycles: Cycles, among: np.ndarray) -> Noise:
    """Find the scales under which the cycles of an (m,) mask are likeliest, if any may be false.

    The lucky ones of very many false cycles would pass for a wide noise. So each cycle starts with
    the odds against it that the others show, and the two are found in turn.
    """
    rows = np.flatnonzero(np.append(among, True)[cycles.pairs].all(axis=0) & ~cycles.exact)
    cycles = cycles.take(rows[:: 1 + len(rows) // (40 * MOST_SAMPLES)])
    # One matrix for all, that is as sure of a metre as of a radian, is a placeholder.
    shift, turn = edges.problem.precisions[:, edges.closures]
    meant = not (len(turn) and 0 < turn[0] <= shift[0] and np.allclose(shift, shift[0]))
    balances = _RATIOS[_RATIOS >= 0] if meant else _RATIOS
    tested, (first, second) = cycles.parts[2] + cycles.parts[3] > 0, cycles.pairs
    axes, (chi2, volume) = np.count_nonzero(tested, axis=1), cycles.distances(np.ones(4))
    noisy = cycles.parts.sum(axis=0) * (chi2 / axes).clip(max=1)[:, None]  # as a false one is too
    if_false = MARGIN - np.log(cycles.if_false + cycles.squares + noisy + ~tested).sum(axis=1) / 2
    best = log_student(axes, axes) - volume - axes / 2 * np.log(chi2 / axes)  # at its own scale
    cells = np.unique(2 * edges.window[second] + (first == NO_EDGE), False, True, True)
    shares, true = 1 / cells[2][cells[1]], float(((best > if_false) & (chi2 < axes)).sum())
    noise, against = Noise(), -np.inf
    while (odds := max(np.log((len(axes) - true + 1) / (true + 1)), 0)) > against + MARGIN / 2:
        rows, against = np.flatnonzero(best > if_false + odds), odds
        if not len(rows):
            return Noise()
        # Each window is one sample, however long the robot stood in it.
        total, count = np.cumsum(shares[rows]), min(len(rows), MOST_SAMPLES)
        drawn = rows[np.searchsorted(total, (np.arange(count) + 0.5) * total[-1] / count)]
        sample = cycles.take(drawn), axes[drawn], if_false[drawn] + odds, total[-1] / count
        noise, _ = _best(*sample, _RATIOS, 0 * _RATIOS)
        ratio = np.full(len(balances), np.log(noise.closures / noise.odometry))
        noise, share = _best(*sample, ratio, balances)
        true = share * len(rows)
    return noise._replace(meant=meant)


def _best(
    cycles: Cycles, axes: np.ndarray, if_false: np.ndarray, weight: float, *logs: np.ndarray
) -> tuple[Noise, float]:
    """The likeliest noise of (G,) log ratios and log balances, and the share of true cycles."""
    (ratio, balance), scales = logs, _SCALES[:, None, None].astype(np.float32)
    chi2, volume = cycles.distances(np.exp([0 * ratio, balance, ratio, ratio + balance]).T)
    chi2, volume, axes = (each.astype(np.float32) for each in (chi2, volume + if_false, axes))
    gains = log_student(chi2 * np.exp(-scales), axes) - volume - axes / 2 * scales
    own = np.log(chi2 / axes)  # a cycle may be unusually quiet, as a parked robot's are
    quiet = (own < scales) * (log_student(axes, axes) - volume - axes / 2 * own - UNUSUAL).clip(0)
    pull = abs(scales[:, 0]) + np.minimum(abs(ratio), abs(scales[:, 0] + ratio)) + abs(balance)
    total = weight * np.maximum(gains, quiet).sum(axis=2) - pull
    s, g = np.unravel_index(total.argmax(), total.shape)
    found = np.exp([_SCALES[s], _SCALES[s] + ratio[g], balance[g]]).round(15).tolist()
    return Noise(*found), float((gains[s, g] > quiet[s, g]).mean())
