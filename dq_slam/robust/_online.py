"""Decide on all the edges, or go on from earlier decisions while new edges raise no doubt."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dq_slam.robust._evidence import Evidence
from dq_slam.robust._inliers import InlierSet, Weighting
from dq_slam.robust._measurements import Measurements
from dq_slam.robust._noise import Noise
from dq_slam.robust._objective import DEGREES_OF_FREEDOM, GATE, REVIEW_GROWTH, STREAK, SURE, UNUSUAL
from dq_slam.robust._reweighting import Reweighting, Tails, Weights
from dq_slam.robust._selection import rejected_groups, select_closures
from dq_slam.robust._slips import stretches
from dq_slam.solver import Estimate, Estimator, Options, StageLog


class Choice(NamedTuple):
    """Which of m edges the search for closures kept."""

    reviewed: int  # the edges that closed a cycle when all was last decided anew
    kept: np.ndarray  # (m,) bool
    labels: np.ndarray  # (m,) each one's cluster, as the index of one of its edges
    gain: np.ndarray  # (m,) of its cluster, when that was last tested
    noise: Noise = Noise()
    repeats: np.ndarray = np.empty(0, np.intp)
    stretch: float = 0.0  # the most by which any odometry's steps were lengthened, as a share


class Decisions(NamedTuple):
    """A map, and how it takes each edge. One update leaves it to the next."""

    estimate: Estimate
    choice: Choice
    weights: Weights

    @property
    def rejected(self) -> np.ndarray:
        """(m,) what is left out, and the odometry that is overruled."""
        return ~self.choice.kept | (self.weights.sizes > 1)


def decide_all(edges: Measurements, options: Options, log: StageLog) -> Decisions:
    """With nothing known before: weigh the readings, choose the closures, and solve the rest."""
    count, given, weighed = len(edges.classes), ~edges.closures | edges.trusted, edges
    choice = Choice(int((~edges.chain).sum()), given, np.arange(count), np.zeros(count))
    if edges.readings.any():
        shares, stretch = np.ones((2, count))
        first = Reweighting(part := edges.select(given), _knees(part), log)
        stretch[given] = stretches(part, first.loosened())
        if most := float(stretch[abs(stretch - 1).argmax()] - 1):
            scaled = Reweighting(part.stretched(stretch[given]), _knees(part), log)
            if scaled.leaves_only_noise():  # else a sensor's drift has only mimicked a scale
                edges, first = edges.stretched(stretch), scaled
                choice = choice._replace(stretch=most)
        poses = first.search()
        if given.all():
            return _final(edges, choice, Estimate(poses, np.nan, True), options, log)
        shares[given] = first.finish(poses, None, True)[1].shares
        weighed = edges.scaled(shares)
    found = select_closures(weighed)
    inliers, estimate = found.inliers, found.inliers.estimate
    noise, repeats = inliers.weighting.noise, inliers.weighting.repeats
    if inliers.estimator.cut_short or inliers.log.stages[0].name != "start":
        again = Estimator(inliers.estimator.problem, edges.anchors, log).cold()
        estimate = again if again.chi2 < 1.001 * estimate.chi2 else estimate
    else:
        log.include(inliers.log)
    choice = choice._replace(kept=inliers.kept, labels=found.labels, gain=found.gain)
    return _final(edges, choice._replace(noise=noise, repeats=repeats), estimate, options, log)


def decide_new(
    edges: Measurements,
    earlier: Decisions,
    fresh: np.ndarray,
    poses: np.ndarray,
    options: Options,
    log: StageLog,
) -> Decisions:
    """Go on from earlier decisions. Of the newer edges, all but `fresh` placed the (n, 8) poses.

    A wrong decision shows as edges that keep being rejected. All is then decided anew, so that the
    map does not depend on when it was updated.
    """
    choice, known, before = earlier.choice, len(earlier.rejected), earlier.rejected
    if review_room(earlier, edges.chain) <= 0:
        return decide_all(edges, options, log)
    newer, closing = np.arange(known, len(edges.classes)), fresh[edges.closures[fresh]]
    kept, gain = np.r_[choice.kept, newer >= 0], np.r_[choice.gain, 0 * newer]
    estimate = Estimate(poses, np.nan, True)
    if len(closing) or not edges.readings.any():
        weighed = edges.scaled(np.r_[earlier.weights.shares, np.ones(len(newer))])
        weighting, kept[fresh] = Weighting(weighed, choice.noise, choice.repeats), False
        start = InlierSet(weighting, kept, weighting.estimator(kept, log), estimate, log)
        if not (inliers := _admit(start, closing, gain)) or inliers.estimator.cut_short:
            return decide_all(edges, options, log)
        kept, estimate = inliers.kept | edges.readings, inliers.estimate
        log.include(inliers.log)
    choice = choice._replace(kept=kept, labels=np.r_[choice.labels, newer], gain=gain)
    found = _final(edges, choice, estimate, options, log)
    changed = found.rejected & ~np.r_[before, newer < 0] & ~edges.closures
    latest = np.flatnonzero(edges.readings)[-2 * STREAK - len(fresh) :]
    streak = changed.any() and found.rejected[latest].sum() >= STREAK
    return decide_all(edges, options, log) if streak or changed[edges.chain].any() else found


def review_room(decisions: Decisions, chain: np.ndarray) -> float:
    """How many more edges may close a cycle before all is decided anew, given the chain so far."""
    (_, choice, weights), known = decisions, len(decisions.choice.kept)
    # Odometry that gives way in several places may do so in many ways that fit alike. The edges
    # over which one break is spread have one weight.
    if len(np.unique(weights.shares[(weights.sizes > 1) & chain[:known]])) > 2 or choice.stretch:
        return 0
    growth = REVIEW_GROWTH ** (1 if decisions.rejected.any() else 3)
    return growth * choice.reviewed - np.count_nonzero(~chain)


def _admit(before: InlierSet, fresh: np.ndarray, gain: np.ndarray) -> InlierSet | None:
    """Test new closures against the map so far, and note their gain. None if any is in doubt."""
    edges, tested = before.weighting.edges, before.weighting.tested.edges
    unit = before.weighting.noise.level * edges.problem.axes
    chi2 = tested.chi2(before.estimate.poses) / unit
    if not (missed := chi2[fresh] > GATE).any():
        return before.adding(fresh)
    index = np.arange(len(gain))
    if len(older := np.setdiff1d(index[edges.closures & ~before.kept], fresh)):
        groups = rejected_groups(before, index)  # one that agrees with those shares their verdict
        if np.isin(groups[fresh[missed]], groups[older]).any():
            return None
    if is_near_miss(chi2[fresh], 0):
        inliers = before.adding(fresh)
        after = tested.chi2(inliers.estimate.poses)[inliers.kept].sum() / unit
        if is_near_miss(chi2[fresh], after - chi2[before.kept].sum()):
            return inliers
    rows = fresh[missed]
    gain[rows], true = verdicts(before, rows, len(older))
    if true.sum() + len(false := rows[gain[rows] < 0]) < len(rows) or before.bridges(rows)[0].any():
        return None
    inliers = before.adding(np.setdiff1d(fresh, false))
    groups = rejected_groups(inliers, index)
    return inliers if (np.bincount(groups)[groups[false]] == 1).all() else None


def is_near_miss(chi2: np.ndarray, added: float) -> bool:
    """Whether new closures are true by their chi2 in the map, and by what they add to its optimum.

    Both are for each axis. Misses so near are no chance, and the second tests them all at once.
    """
    return bool(chi2.max() < GATE**3 and added < GATE + len(chi2))


def verdicts(before: InlierSet, rows: np.ndarray, rejected: int) -> tuple[np.ndarray, np.ndarray]:
    """The gain of each of some closures that are not in a map, and whether it is surely true.

    It must beat the luckiest of all that may be false: these, the rejected, and a few of the kept.
    """
    evidence = Evidence(before)
    ratio, distance = evidence.fit(evidence.of_others(rows))
    gain = ratio + np.log(2)
    return gain, (gain > SURE + np.log(rejected + len(rows) + STREAK)) & (distance < GATE)


def _knees(edges: Measurements) -> np.ndarray:
    """(m,) of a loss that is least squares up to the gate. Odometry yields to readings sooner."""
    axes = np.count_nonzero(edges.variances, axis=1)
    return np.where(edges.chain & edges.has_readings, DEGREES_OF_FREEDOM + axes, GATE * axes)


def final_knees(edges: Measurements, noise: Noise, tails: Tails) -> np.ndarray:
    """(m,) the same at the learned noise, for the map that the user gets."""
    knees = _knees(edges) * (max(noise.level, 1) * max(noise.balance, 1))
    if tails.name:
        knees[edges.closures & tails.heavy] = noise.level
        knees[edges.chain & (not edges.has_readings)] = np.inf
    return knees


def _final(
    edges: Measurements, choice: Choice, estimate: Estimate, options: Options, log: StageLog
) -> Decisions:
    """Solve the chosen edges as the options ask. Without `options.robust`, that is all of them.

    Closures get Cauchy's loss if an unusual share of them lies halfway to the gate.
    """
    log.add("rejection", estimate.chi2, 1)
    noise, kept, chi2 = choice.noise, choice.kept, edges.problem.edges.chi2(estimate.poses)
    slips = np.where(edges.chain & ~kept, 1 / chi2.clip(1), 1)
    factors, used = slips * noise.factors(edges), kept | ~edges.closures | (not options.robust)
    sizes = kept * chi2 * factors / final_knees(edges, noise, Tails())
    closures = edges.closures & kept
    heavy = np.count_nonzero(sizes[closures] > 0.5) > np.exp(-UNUSUAL) * closures.sum()
    name = options.loss or ("cauchy" if heavy else None)
    shares, tails = np.ones(len(kept)), Tails(name=name, heavy=heavy)
    knees = np.where(edges.closures & ~kept, noise.level / GATE, final_knees(edges, noise, tails))
    if name or (sizes > 1).any() or edges.readings.any():
        last = Reweighting(edges.scaled(factors).select(used), knees[used], log)
        estimate, weights = last.finish(estimate.poses, name, options.robust)
        shares[used], sizes[used], tails = *weights[:2], weights.tails._replace(heavy=heavy)
    if options.method != "sparse" or not options.refine:
        problem = replace(edges.problem.scaled(shares * factors).select(used), options=options)
        estimate = Estimator(problem, edges.anchors, log).cold()
    return Decisions(estimate, choice, Weights(shares * slips, sizes, tails))
