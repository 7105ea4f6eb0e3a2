"""Let edges into the map, those that are hardest to explain by chance first."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam.robust._evidence import Fit
from dq_slam.robust._noise import ODOMETRY_LEEWAY, Noise
from dq_slam.robust._verdict import Verdict

# Evidence is in powers of ten: how unlikely it is that a false edge would do as well.
_SURE = 2.0  # beyond what the luckiest false edge would have
_PER_DOUBLING = 2.0  # of the group that agrees with an edge
_LEAD = 0.6  # one round admits the edges with this share of the best evidence
_PLENTY = 8.0  # and any with this much more than a sure edge needs
_MOST_LEEWAY = 10  # a sure group may surprise as much as this many single edges


class Candidates(NamedTuple):
    """Edges that are not in the map, and how they fit it."""

    edges: np.ndarray  # indices
    fit: Fit
    size: np.ndarray  # of each one's group
    odometry: np.ndarray  # bool
    sure: float  # the evidence that a sure edge has

    @property
    def hints(self) -> np.ndarray:
        """The surprises of the edges that chance does not explain: samples of the noise."""
        return self.fit.surprise[-self.fit.chance > self.sure]

    def fits(self, noise: Noise) -> np.ndarray:
        """Which edges surprise no more than they may."""
        surprise, chance, _ = self.fit
        leeway = np.where(-chance > self.sure, self.size.clip(max=_MOST_LEEWAY), 0)
        leeway = np.where(self.odometry, ODOMETRY_LEEWAY, leeway)
        return surprise <= np.maximum(noise.allowed(chance), leeway * noise.limit)


def examine(verdict: Verdict, edges: np.ndarray, size: np.ndarray, rivals: int) -> Candidates:
    """Test edges against the map. `rivals` is how many closures may be false."""
    others, limit = verdict.case.problem.select(edges), verdict.noise.limit
    sure = _SURE + np.log10(max(rivals, 1))
    fit = np.array(verdict.evidence.glance(others))
    unclear = (fit[0] > limit) | (-fit[1] < sure)
    if unclear.any():
        fit[:, unclear] = verdict.evidence.of(others.select(unclear), _MOST_LEEWAY * limit)
    return Candidates(edges, Fit(*fit), size, verdict.case.odometry[edges], sure)


def choose(candidates: Candidates, noise: Noise, lead: bool = True) -> np.ndarray:
    """The edges to admit next, best first.

    Sure edges go first, so that the doubtful ones meet a stiffer map. Those get in unless some
    false edge may be expected to fit as well as they do.
    """
    edges, (_, chance, _), size, odometry, sure = candidates
    evidence = _PER_DOUBLING * np.log2(size) - chance + _PLENTY * odometry
    evidence[~candidates.fits(noise)] = -np.inf
    best = evidence.max(initial=-np.inf)
    if lead and best > sure:
        bar = np.clip(_LEAD * best, sure, sure + _PLENTY)
    else:
        bar = np.log10(noise.false + 1e-300)
    chosen = np.flatnonzero(evidence >= bar)
    return edges[chosen[np.argsort(-evidence[chosen], kind="stable")]]
