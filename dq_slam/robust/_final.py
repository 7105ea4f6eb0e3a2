"""The map that the user gets from the chosen edges, and what they are told of the choice."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dq_slam.graph import EdgeClass
from dq_slam.robust._inliers import InlierSet
from dq_slam.robust._noise import Noise
from dq_slam.robust._objective import GATE, UNUSUAL, WARN_AT
from dq_slam.robust._online import Decisions
from dq_slam.solver import Estimate, Estimator, Findings, Loss, Options, StageLog

_FIRM = 1e100  # a knee that no residual reaches
_PLURALS = "odometry edges", "loop closures", "fixes", "gravity measurements", "sightings"


def final_map(
    inliers: InlierSet, noise: Noise, options: Options, log: StageLog
) -> tuple[Estimator, Estimate]:
    """Solve the kept edges as the options ask, with a loss on those in the noise's heavy tail.

    Without `options.robust` all the edges are kept, and the choice only gives the loss its start.
    The estimate's chi2 is under the stated covariances.
    """
    weighting, edges, estimate = inliers.weighting, inliers.weighting.edges, inliers.estimate
    kept = inliers.kept | (not options.robust)
    problem = inliers.estimator.problem
    if options.method != "sparse" or not options.refine:
        estimator = Estimator(replace(problem, options=options), edges.anchors, log)
        estimate = estimator.cold()
    else:
        estimator = Estimator(problem, edges.anchors, log)
        if inliers.estimator.cut_short or not inliers.logged:
            estimate = min(
                estimator.cold(),
                estimate,
                key=lambda each: each.chi2 * (1.001 if each is estimate else 1),
            )
    if (kept != inliers.kept).any():
        estimator = weighting.estimator(kept, log)
    classes, chi2 = edges.classes[kept], estimator.problem.edges.chi2(estimate.poses)
    if options.refine:
        loss = _loss(
            options.loss, noise, classes, chi2 / problem.axes, problem.axes, inliers.kept[kept]
        )
        if loss.name:
            knee = np.where(edges.trusted[kept], _FIRM, loss.knee)
            estimate = estimator.apply_loss(estimate.poses, loss._replace(knee=knee))
            chi2 = estimator.problem.edges.chi2(estimate.poses)
    return estimator, estimate._replace(chi2=float((chi2 / weighting.weights[classes]).sum()))


def _loss(
    name: str | None,
    noise: Noise,
    classes: np.ndarray,
    errors: np.ndarray,
    axes: int,
    true: np.ndarray,
) -> Loss:
    """The loss for edges with these (m,) classes and chi2 for each axis, of which some are true.

    A class has heavy tails if more than an unusual share of it is past the gate, also as stated.
    """
    firm = 1.0 if noise.overstated else noise.level
    past = true & (errors > GATE * firm)
    heavy = (np.bincount(classes, past) > np.exp(-UNUSUAL) * np.bincount(classes, true))[classes]
    if name:
        return Loss(name, noise.level * np.where(heavy, 1, GATE * axes))
    if heavy.any():
        return Loss("cauchy", np.where(heavy, noise.level, _FIRM))
    return Loss("tail", GATE * axes * firm) if past.any() else Loss()


def findings(classes: np.ndarray, ids: np.ndarray, decisions: Decisions) -> Findings:
    """What to tell the user of decisions about edges with these (m,) classes and ids."""
    out, scales, warnings = np.flatnonzero(~decisions.kept), {}, []
    totals, rejected = (np.bincount(c, minlength=len(EdgeClass)) for c in (classes, classes[out]))
    for kind in np.flatnonzero(totals).tolist():
        scales[EdgeClass(kind).name.lower()] = scale = float(f"{decisions.noise.scales[kind]:.2g}")
        if 2 * rejected[kind] > totals[kind]:
            advice = "check their direction, axes and covariances"
            warnings.append(f"robust mode rejects most of the {_PLURALS[kind]}: {advice}")
        if not 1 / WARN_AT < scale < WARN_AT:
            size = (
                f"{scale:.0f} times too small" if scale > 1 else f"{1 / scale:.0f} times too large"
            )
            warnings.append(f"the {_PLURALS[kind]} state covariances that seem about {size}")
    if slips := rejected[EdgeClass.ODOMETRY]:
        # Any edge of a chain explains its slip about as well, so this is never a sure decision.
        warnings.append(
            f"robust mode rejects {slips} of the odometry edges as slips: check the map there, "
            "since another edge may be at fault"
        )
    return Findings(scales, ids[decisions.labels[out]], decisions.gain[out], tuple(warnings))
