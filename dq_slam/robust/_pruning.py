"""Find kept edges that the other kept edges contradict."""

from __future__ import annotations

import numpy as np

from dq_slam import kernels
from dq_slam.robust._evidence import Evidence
from dq_slam.robust._graduation import outweighed
from dq_slam.robust._noise import EXACT, ODOMETRY_LEEWAY, Noise
from dq_slam.robust._verdict import Verdict
from dq_slam.solver import CONJUGATE

_GROSS = 10.0  # times what is allowed: a surprise that no better estimate of the noise excuses
_BENEFIT_OF_DOUBT = 1.2  # in a close call a kept edge stays, and odometry is not blamed
_LIONS_SHARE = 0.3  # of the chi2: an edge that causes this much may be hiding in its own smear
_MOST_MASKED = 3
_NONE = np.empty(0, np.intp)


def samples(verdict: Verdict, among: np.ndarray) -> np.ndarray:
    """The surprises of the kept edges in an (m,) mask, but for those that nothing checks."""
    fit = verdict.evidence.own
    found = fit.surprise[among[verdict.kept] & (fit.axes > 0)]
    if len(found) and found.max() <= EXACT:  # repeats, perhaps, in a graph that does have noise
        return np.r_[found, fit.surprise.max()]
    return found


def prior_limit(verdict: Verdict) -> float:
    """Priors come from another sensor, so they have a noise of their own: at least the stated."""
    case = verdict.case
    fitted = Noise.fitted(samples(verdict, case.prior), _NONE, case.problem.axes)
    return max(fitted.limit, Noise.fitted(_NONE, _NONE, case.problem.axes).limit)


def contradicted(verdict: Verdict, spared: np.ndarray, gross: bool) -> np.ndarray:
    """The edges to drop next, the likeliest to be true first. Those in a mask are spared.

    A grossly false edge strains its neighbours too, so only the worst can be blamed at once.
    """
    case, edges, noise = verdict.case, np.flatnonzero(verdict.kept), verdict.noise
    surprise, chance, _ = verdict.evidence.own
    odometry, prior = case.odometry[edges], case.prior[edges]
    other = prior_limit(verdict) if prior.any() else 0.0
    allowed = np.where(prior, other, noise.allowed(chance))
    # Strain that a long chain shares is likelier to be drift than a slip.
    sharing = np.count_nonzero(odometry & (surprise > surprise[odometry].max(initial=0) / 2))
    allowed[odometry] = np.clip(sharing / 10, ODOMETRY_LEEWAY, _GROSS) * max(noise.limit, other)
    over = (surprise > allowed * (_GROSS if gross else _BENEFIT_OF_DOUBT)) & ~spared[edges]
    if not over.any():
        return _NONE
    blame = np.where(over, surprise / np.where(odometry, _BENEFIT_OF_DOUBT, 1.0), 0.0)
    worst = blame.argmax()
    if odometry[worst]:
        return edges[[worst]]
    alike = ~odometry & (prior == prior[worst])
    order = np.argsort(-blame * alike, kind="stable")[: np.count_nonzero(alike) // 10 + 1]
    out = np.zeros(len(edges), dtype=bool)
    out[order] = (alike & (blame > blame[worst] / (2 if gross else 4)))[order]
    if gross and not prior[worst] and np.count_nonzero(over & alike) > 2:
        out |= outweighed(verdict.estimator, verdict.estimate.poses, over & alike, noise.limit)
    return edges[out][np.argsort(blame[out])]


def unmask(verdict: Verdict, hints: np.ndarray, cleared: np.ndarray) -> Verdict:
    """Where a closure causes most of the chi2, it may have raised the noise until it fits.

    So try without the worst few, and leave them out if they are past the noise of the rest.
    Each that is tried is marked in the (m,) mask `cleared`, and is not tried first again.
    """
    case, trial, least = verdict.case, verdict, np.inf
    for attempt in range(min((len(samples(verdict, case.closure)) - 1) // 2, _MOST_MASKED)):
        surprise, chance, _ = trial.evidence.own
        worst = (surprise * case.closure[trial.kept]).argmax()
        edge = np.flatnonzero(trial.kept)[worst]
        if surprise[worst] <= _LIONS_SHARE * trial.estimate.chi2 or (cleared[edge] and not attempt):
            break
        cleared[edge], least = True, min(least, surprise[worst])
        trial = trial.swapping([edge], [])
        rest = samples(trial, case.closure), np.r_[hints, least]
        noise = Noise.fitted(*rest, case.problem.axes, verdict.noise.false)
        if least > noise.allowed(chance[worst]).clip(noise.limit):
            return trial.with_noise(noise)
    return verdict


def explainers(verdict: Verdict, edge: int) -> tuple[np.ndarray, np.ndarray]:
    """For an edge that is left out: the kept edges, and the share of its surprise due to each."""
    kept = verdict.kept.copy()
    kept[edge] = True
    surprise = Evidence(verdict.case.estimator(kept), verdict.estimate.poses).own.surprise
    edges = np.flatnonzero(kept)
    return edges[edges != edge], surprise[edges != edge] / max(surprise[edges == edge][0], 1e-300)


def slips(verdict: Verdict, edge: int, suspects: np.ndarray) -> np.ndarray:
    """How far each suspect's target must have slipped, for a left-out edge to be true."""
    problem, poses = verdict.case.problem, verdict.estimate.poses
    wish = kernels.multiply(poses[problem.source[[edge]]], problem.measured[[edge]])
    wish = kernels.multiply(wish, poses[problem.target[[edge]]] * CONJUGATE)
    here = poses[problem.target[suspects]]
    there = kernels.move_components(wish, np.zeros(len(here), np.int32), here)
    return np.linalg.norm((kernels.to_poses(there) - kernels.to_poses(here))[:, :3], axis=1)


def relocate(verdict: Verdict, edge: int) -> Verdict:
    """Any edge of a chain could be the one that slipped. Blame the one that slipped least."""
    edges, share = explainers(verdict, edge)
    suspects = np.r_[edge, edges[(share > 0.99) & verdict.case.odometry[edges]]]
    culprit = suspects[slips(verdict, edge, suspects).argmin()]
    if culprit == edge:
        return verdict
    moved = verdict.swapping([culprit], [edge])
    return moved if moved.estimate.chi2 < verdict.estimate.chi2 + verdict.noise.limit else verdict
