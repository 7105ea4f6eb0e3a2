"""Choose among new edges against the map so far, and among all again when there is cause."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam.graph import EdgeClass
from dq_slam.robust._assessment import Assessment
from dq_slam.robust._inliers import InlierSet, Weighting
from dq_slam.robust._measurements import Measurements
from dq_slam.robust._noise import Noise
from dq_slam.robust._objective import GATE, PATIENCE, REVIEW_GROWTH, SURE, log_prior_odds
from dq_slam.robust._selection import Search, rejected_groups, select_inliers
from dq_slam.solver import Estimate, StageLog


class Decisions(NamedTuple):
    """What was decided of m edges. One update leaves it to the next."""

    kept: np.ndarray  # (m,) bool
    labels: np.ndarray  # (m,) each one's cluster, as the index of one of its edges
    gain: np.ndarray  # (m,) of its cluster, when that was last tested
    noise: Noise
    reviewed: int  # the edges that were not odometry when all was last decided anew


def decide_all(edges: Measurements, log: StageLog) -> tuple[InlierSet, Decisions]:
    """Choose with nothing known before."""
    found = select_inliers(edges, log)
    return _decided(found, int(np.count_nonzero(edges.classes != EdgeClass.ODOMETRY)))


def decide_new(
    edges: Measurements, earlier: Decisions, fresh: np.ndarray, poses: np.ndarray, log: StageLog
) -> tuple[InlierSet, Decisions]:
    """Go on from earlier decisions. Of the newer edges, all but `fresh` placed the (n, 8) poses."""
    count, known = np.count_nonzero(edges.classes != EdgeClass.ODOMETRY), len(earlier.kept)
    # While no edge has been in doubt, only the noise can have changed.
    if count >= REVIEW_GROWTH ** (PATIENCE if earlier.kept.all() else 1) * earlier.reviewed:
        return decide_all(edges, log)
    newer, noise = np.arange(known, len(edges.classes)), earlier.noise
    kept, gain = np.r_[earlier.kept, newer >= 0], np.r_[earlier.gain, np.zeros(len(newer))]
    kept[fresh] = False
    weighting, labels = Weighting(edges, earlier.noise.weights), np.r_[earlier.labels, newer]
    before = InlierSet(weighting, kept, weighting.estimator(kept), Estimate(poses, np.nan, True))

    evidence = before.evidence
    distance = evidence.distance(evidence.at_a_glance(fresh), noise)
    true, false = distance < GATE, np.zeros(len(fresh), dtype=bool)
    if not true.all() and distance.max() < GATE**3:
        # Such near misses are no chance, and what they add to the optimum tests them all at once.
        chi2, inliers = before.estimator.problem.edges.chi2(poses).sum(), before.adding(fresh, log)
        if inliers.estimate.chi2 - chi2 < noise.level * edges.problem.axes * (GATE + len(fresh)):
            return inliers, earlier._replace(kept=inliers.kept, labels=labels, gain=gain)
    if not true.all():
        fit = evidence.fit(evidence.of_others(fresh[~true], noise), noise)
        gain[fresh[~true]] = tested = fit.log_ratio + log_prior_odds(np.ones(1))
        false[~true] = tested < 0
        true[~true] = (tested > SURE + np.log(count)) & (fit.mahalanobis_sq < GATE)
    inliers = before.adding(fresh[true], log)
    if false.any():  # one that agrees with another rejected edge may be a sign of a wrong decision
        groups = rejected_groups(inliers, earlier.noise, np.arange(len(kept)))
        false &= (np.bincount(groups)[groups[fresh]] == 1) & ~inliers.bridges(fresh)[0]
    if (true | false).all():
        return inliers, earlier._replace(kept=inliers.kept, labels=labels, gain=gain)
    search = Search(edges)
    found = search.settle(search.resume(inliers))
    return _decided(
        search.challenge_rejected(found, np.arange(len(kept)) >= known), earlier.reviewed
    )


def _decided(found: Assessment, reviewed: int) -> tuple[InlierSet, Decisions]:
    inliers = found.inliers
    return inliers, Decisions(inliers.kept, found.labels, found.gain, found.noise, reviewed)
