"""Judge a whole graph, or new edges against the map so far and all again when there is cause."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam.robust._admission import choose, examine
from dq_slam.robust._agreement import find_groups
from dq_slam.robust._noise import FEW, Noise
from dq_slam.robust._review import Review
from dq_slam.robust._verdict import Case, Verdict
from dq_slam.solver import Estimate, StageLog

_GROWTH = 1.2  # the graph is reviewed whenever its closures and priors have grown by this factor
_RECENT = 40  # rejected closures that a new one is compared with
_DOUBT = 5.0  # a rejected edge within this many limits is tested again at every solve


class Memory(NamedTuple):
    """What one update's verdict leaves to the next."""

    kept: np.ndarray  # (m,) bool, for the edges so far
    doubted: np.ndarray  # indices
    noise: Noise
    chi2: float
    reviewed: int  # the closures and priors at the last review

    @classmethod
    def of(cls, verdict: Verdict) -> Memory:
        """After a review."""
        edges = np.flatnonzero(~verdict.kept)
        surprise = examine(verdict, edges, np.ones(len(edges)), len(edges)).fit.surprise
        doubted = edges[surprise < _DOUBT * verdict.noise.limit]
        count = int(np.count_nonzero(~verdict.case.odometry))
        return cls(verdict.kept, doubted, verdict.noise, verdict.estimate.chi2, count)


def judge_all(case: Case, log: StageLog) -> tuple[Verdict, Memory]:
    """Judge every edge, with nothing known before."""
    review = Review(case)
    verdict = review.afresh()
    memory = Memory.of(verdict)
    log.add("rejection", verdict.estimate.chi2, review.rounds)
    verdict = verdict.finished(log)
    return verdict, memory._replace(chi2=verdict.estimate.chi2)


def judge_new(
    case: Case, memory: Memory, fresh: np.ndarray, poses: np.ndarray, log: StageLog
) -> tuple[Verdict, Memory]:
    """Go on from the last verdict. Of the newer edges, all but `fresh` placed the (n, 8) poses."""
    known = len(memory.kept)
    kept = np.r_[memory.kept, np.ones(len(case.odometry) - known, dtype=bool)]
    kept[fresh] = False
    before = Verdict(
        case, kept, case.estimator(kept), Estimate(poses, memory.chi2, True), memory.noise
    )

    edges = np.r_[memory.doubted, fresh]
    edges = edges[~case.prior[edges]]
    false = int(np.count_nonzero(~kept)) - len(edges)
    candidates = examine(before, edges, np.ones(len(edges)), false + len(edges))
    chosen = choose(candidates, memory.noise._replace(false=false), lead=False)
    chosen = np.r_[chosen, fresh[case.prior[fresh]]]  # a prior may be what fixes the gauge
    solved = len(chosen) > 0 or case.prior.any()  # components that priors hold may have been joined
    verdict = before.adding(chosen, log) if solved else before
    near = candidates.fit.surprise < _DOUBT * memory.noise.limit
    doubted = edges[near & ~verdict.kept[edges]]

    count = np.count_nonzero(~case.odometry)
    strained = verdict.estimate.chi2 - memory.chi2 > memory.noise.limit
    contested = (case.odometry & ~verdict.kept)[known:].any() or _contested(verdict, known)
    if count >= _GROWTH * memory.reviewed or count <= FEW or strained or contested:
        review = Review(case)
        verdict = review.reconsider(verdict)
        log.add("rejection", verdict.estimate.chi2, review.rounds)
        memory = Memory.of(verdict)
    else:
        memory = memory._replace(kept=verdict.kept, doubted=doubted)
        if not solved:
            log.add("rejection", verdict.estimate.chi2, 0)
    if not verdict.estimate.converged:
        verdict = verdict.finished(log)
    return verdict, memory._replace(chi2=verdict.estimate.chi2)


def _contested(verdict: Verdict, known: int) -> bool:
    """Whether a newly rejected closure agrees with another rejected one."""
    edges = np.flatnonzero(~verdict.kept & ~verdict.case.prior)
    fresh = int(np.count_nonzero(edges >= known))
    if not fresh:
        return False
    recent = verdict.case.problem.select(edges[-max(_RECENT, fresh) :])
    return bool(find_groups(recent, verdict.estimate.poses).size[-fresh:].max() > 1)
