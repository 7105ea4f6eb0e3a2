"""How surprising an edge may be, judged by the edges themselves and not by what they claim."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

FEW = 30  # samples: with fewer, one false edge can spoil them all
EXACT = 1e-18  # a repeated edge, a robot at rest or a noise-free graph: no sample of noise
ODOMETRY_LEEWAY = 3.0  # odometry may surprise this much more than a closure

_EVEN_ODDS = 0.003  # an edge is allowed the limit if so many false ones would fit as well
_MOST_LEEWAY = 3.0
_PLAIN = 4.0  # times the median: a surprise that needs no explaining
_QUIET = 1e-12  # the surprise that is taken as usual where every sample is exact
_MOST_EXACT = 5  # exact samples that may vote for the stated covariances
_HEAVIEST_TAIL = 2000.0  # the limit is at most this many times the median


class Noise(NamedTuple):
    """What true and false closures look like."""

    usual: float  # the median surprise of a true one
    limit: float  # about the most that a true one has
    false: int = 0  # how many seem to be false

    def allowed(self, chance: np.ndarray) -> np.ndarray:
        """The most surprise for each edge: more if no false edge would fit as well by chance."""
        rivals = self.false + 1
        leeway = np.sqrt(_EVEN_ODDS / rivals) * 10 ** (-chance.clip(-20, 20) / 2)
        least = max(_PLAIN * self.usual, self.limit / (_PLAIN * rivals))
        return np.maximum(self.limit * np.minimum(leeway, _MOST_LEEWAY), least)

    @classmethod
    def fitted(cls, kept: np.ndarray, hints: np.ndarray, axes: int, false: int = 0) -> Noise:
        """Fit to the surprises of kept edges, and of others that look true.

        The stated covariances count as a sample or three, so they matter only at first. The tail
        is read from the kept edges alone, and given more room the fewer they are.
        """
        stated = axes - 2 / 3  # the median of chi-squared
        samples = np.concatenate([kept, hints])
        noisy = samples[samples > EXACT]
        exact = min(len(samples) - len(noisy), _MOST_EXACT)
        pool = np.log(np.r_[noisy, np.full(exact, stated if len(noisy) else _QUIET)] / stated)
        middle, count = float(np.median(pool)) if len(pool) else 0.0, len(pool)
        usual = stated * np.exp(middle * count / (count + (1 if middle > 0 else 3)))
        limit, kept = usual * (10 + 600 / (count + 15)), kept[kept > EXACT]
        if len(kept) >= FEW:
            high, highest = np.percentile(kept, [90, 99])
            tail = max(high * (10 + 1000 / (len(kept) + 50)), 3 * highest * (len(kept) >= 300))
            limit = np.clip(tail, limit, _HEAVIEST_TAIL * usual)
        return cls(float(usual), float(limit), false)
