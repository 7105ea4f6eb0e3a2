"""Each class's noise scale: its true variance over the stated one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam.graph import EdgeClass
from dq_slam.robust._cycles import NO_EDGE, Cycles
from dq_slam.robust._measurements import Measurements
from dq_slam.robust._objective import (
    DEGREES_OF_FREEDOM,
    EXACT,
    GATE,
    MARGIN,
    MOST_SAMPLES,
    PULL_TO_STATED,
    REWEIGH_AT,
    UNUSUAL,
    log_student,
)

# The logs of the scales that are tried, in half decades: odometry's, and a class's over it.
_HALF_DECADE = np.log(10) / 2
_ODOMETRY, _RATIOS = np.arange(-16, 17) * _HALF_DECADE, np.arange(-10, 11) * _HALF_DECADE
_PULL = PULL_TO_STATED * np.minimum(np.abs(_RATIOS[:, None]), np.abs(_RATIOS[:, None] + _ODOMETRY))
_PULL += 1e-3 * np.abs(_RATIOS[:, None])  # in a tie, a class follows the odometry


class Noise(NamedTuple):
    """The learned scales, and how the map uses them. The arrays are (classes,)."""

    scales: np.ndarray
    weights: np.ndarray  # that the map multiplies each class's stated information by
    level: float  # the largest scale that is left after that, which the tests take for every class

    @classmethod
    def of(cls, scales: np.ndarray) -> Noise:
        """Weigh the classes anew only if one is worse than it states, and far from the odometry."""
        ratios = scales[EdgeClass.ODOMETRY] / scales
        understated = np.maximum(scales, scales[EdgeClass.ODOMETRY]) > 1
        weights = np.where(
            understated & (abs(np.log(ratios)) > np.log(0.99 * REWEIGH_AT)), ratios, 1.0
        )
        return cls(scales, weights, float((scales * weights).max()))

    @property
    def overstated(self) -> bool:
        """Whether every class is better than it states."""
        return bool(self.scales.max() < 0.99)

    def raised(self, mahalanobis_sq: np.ndarray) -> Noise:
        """The same, or larger up to the stated, so that nine in ten of these errors look ordinary.

        Cycles take axes as independent, and most edges of some graphs agree almost exactly. Either
        can make a scale far too small for a map's own edges, whose errors these are, for each axis.
        """
        if not self.overstated or not len(mahalanobis_sq):
            return self
        index = len(mahalanobis_sq) * 9 // 10
        factor = min(np.partition(mahalanobis_sq, index)[index] / np.sqrt(GATE), 1 / self.level)
        return (
            Noise(self.scales * factor, self.weights, self.level * factor) if factor > 1 else self
        )


def learn_noise(edges: Measurements, cycles: Cycles, kinds: np.ndarray) -> Noise:
    """Find the scales that give cycles their greatest total gain, less a pull to the stated.

    The lucky ones of very many false cycles would pass for a wide noise. So each cycle starts with
    the odds against it that its class shows, and the two are found in turn. The cycles of one of
    the (K,) `kinds` count as one sample for each window that they lie in.
    """
    used, ones = cycles.own > 0, np.ones(cycles.own.shape[1])
    log_false = -0.5 * np.log(cycles.if_false + cycles.squares + ~used + 1e-30) @ ones
    log_false[edges.trusted[cycles.second] & (cycles.first == NO_EDGE)] = -1e3
    best, log_scale = _best_gains(cycles.squares, cycles.odometry + cycles.own + ~used, used @ ones)
    classes, telling = edges.classes[cycles.second], cycles.squares @ ones > EXACT**2
    cells = edges.window[cycles.second] * (kinds.max(initial=0) + 1) + kinds
    cells = np.unique(cells, return_inverse=True)[1]
    weights = 1 / np.bincount(cells, telling)[cells].clip(1)
    counts = np.bincount(classes[telling], minlength=len(EdgeClass))
    as_stated = telling & (log_scale <= 0) & (best > log_false + MARGIN)
    true = np.bincount(classes, as_stated, len(EdgeClass))
    against = np.log((counts - true + 1) / (true + 1)).clip(0)
    while True:
        bar = log_false + MARGIN + against[classes]
        # A cycle that does no better than a false one at its own best scale says nothing.
        rows = np.flatnonzero(telling & (best > bar))
        scales, true, quiet = _best_scales(
            cycles.take(rows), classes[rows], weights[rows], bar[rows]
        )
        odds = np.log((counts - quiet - true + 1) / (true + 1))
        if (odds < against + MARGIN / 2).all():
            return Noise.of(scales)
        against = np.maximum(against, odds)


def _best_scales(
    cycles: Cycles, classes: np.ndarray, weights: np.ndarray, log_false: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each class's scale, and about how many of its cycles are then true, and unusually quiet."""
    each = {}
    gains = np.zeros((len(EdgeClass), len(_RATIOS), len(_ODOMETRY))) - _PULL
    for kind in np.flatnonzero(counts := np.bincount(classes, minlength=len(EdgeClass))):
        rows = np.flatnonzero(classes == kind)
        rows, shares = _thinned(rows, weights[rows])
        arrays = cycles.squares, cycles.odometry, cycles.own, log_false
        each[kind] = _gains(*(array[rows] for array in arrays))
        gains[kind] += np.maximum(*each[kind]) @ shares.astype(np.float32)
    gains[EdgeClass.ODOMETRY, _RATIOS != 0] = -np.inf
    odometry = (gains.max(axis=1).sum(axis=0) - PULL_TO_STATED * np.abs(_ODOMETRY)).argmax()
    ratios = gains[:, :, odometry].argmax(axis=1)
    true, quiet = np.zeros((2, len(EdgeClass)))
    for kind, tables in each.items():
        if_true, if_quiet = (table[ratios[kind], odometry] for table in tables)
        true[kind] = counts[kind] * (if_true > if_quiet).mean()
        quiet[kind] = counts[kind] * (if_quiet > if_true.clip(0)).mean()
    return np.exp(_ODOMETRY[odometry] + _RATIOS[ratios]).round(15), true, quiet


def _thinned(rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At most MOST_SAMPLES of the rows, and weights with the same sum."""
    if len(rows) <= MOST_SAMPLES:
        return rows, weights
    total = np.cumsum(weights)
    each = np.full(MOST_SAMPLES, total[-1] / MOST_SAMPLES)
    return rows[np.searchsorted(total, np.cumsum(each) - each / 2)], each


def _gains(
    squares: np.ndarray, odometry: np.ndarray, own: np.ndarray, log_false: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(ratios, odometry scales, K) each cycle's gain if true, and if unusually quiet or false."""
    axes, single = np.count_nonzero(own, axis=1), np.float32
    best, best_scale = _best_gains(
        squares, odometry + own * np.exp(_RATIOS)[:, None, None] + (own == 0), axes
    )
    best = (best - log_false).astype(single)[:, None]
    excess = best_scale.astype(single)[:, None] - _ODOMETRY[:, None].astype(single)
    half, tails = (axes / 2).astype(single), (-(DEGREES_OF_FREEDOM + axes) / 2).astype(single)
    gains = np.log1p(np.exp(excess.clip(max=60)) * (axes / DEGREES_OF_FREEDOM).astype(single))
    gains *= tails
    gains += half * excess + (best - log_student(axes, axes).astype(single))
    return gains, (excess < 0) * (best - single(UNUSUAL)).clip(0)


def _best_gains(
    squares: np.ndarray, variances: np.ndarray, axes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log density of errors under the best common scale of their variances, and its log."""
    ones = np.ones(squares.shape[-1])
    log_scale = np.log((squares / variances) @ ones / axes.clip(1) + 1e-300)
    return log_student(axes, axes) - 0.5 * (np.log(variances) @ ones + axes * log_scale), log_scale
