"""What the user is told of robust mode's decisions."""

from __future__ import annotations

import numpy as np

from dq_slam.graph import EdgeClass
from dq_slam.robust._measurements import HEIGHT, Measurements
from dq_slam.robust._objective import STREAK, WARN_AT
from dq_slam.robust._online import Decisions
from dq_slam.solver import Findings

_NAMES = [*(kind.name.lower() for kind in EdgeClass), "height"]
_NOUNS = "odometry edges", "loop closures", "fixes", "gravity measurements", "sightings", "heights"
_MOST = "robust mode rejects most of the {}: check their direction, axes and covariances"
_NEWEST = "robust mode keeps rejecting the newest {}: they are wrong, or else the robot is lost"
_SCALE = "the {} state covariances that seem about {:.0f} times too small"
_STRETCH = "the odometry is overruled: it measures {:.0%} of the way driven, so check its scale"
_SLIPS = "robust mode rejects {} of the odometry edges as slips: the odometry is overruled there"


def findings(edges: Measurements, ids: np.ndarray, decisions: Decisions) -> Findings:
    """Of decisions about edges with these (m,) rising ids, which a fix shares with its height."""
    (_, choice, weights), rejected, scales, said = decisions, decisions.rejected, {}, []
    learned = np.r_[choice.noise[:2], weights.tails.scales[EdgeClass.FIX :]]
    for kind in np.flatnonzero(np.bincount(edges.classes)).tolist():
        own, noun = np.flatnonzero(edges.classes == kind), _NOUNS[kind]
        scales[_NAMES[kind]] = scale = float(f"{learned[kind]:.2g}")
        count = int(rejected[own].sum())
        said += [_MOST.format(noun)] * (2 * count > len(own))
        said += [_SCALE.format(noun, scale)] * (scale > WARN_AT)
        if kind and count >= STREAK and _ends_rejected(edges, own, rejected):
            said.append(_NEWEST.format(noun))
    if slips := np.count_nonzero(rejected & edges.chain):
        said.append(_SLIPS.format(slips))
    said += [_STRETCH.format(1 / (1 + choice.stretch))] * bool(choice.stretch)
    out = np.flatnonzero(rejected & (np.diff(ids, prepend=-1) > 0))  # not for its height alone
    evidence = np.where(choice.kept, -np.log(weights.sizes.clip(1)), choice.gain.clip(max=0))
    shares = np.ones((2, ids.max(initial=-1) + 1))
    shares[(edges.classes == HEIGHT).astype(int), ids] = weights.shares
    return Findings(scales, ids[choice.labels[out]], evidence[out], tuple(said), ids[out], shares)


def _ends_rejected(edges: Measurements, own: np.ndarray, rejected: np.ndarray) -> bool:
    """Whether the last few of these edges are rejected, on any run of the odometry."""
    seen = edges.classes[own] == EdgeClass.SIGHTING
    poses = np.where(seen, edges.problem.source[own], edges.ends.poses[1, own])
    order = np.lexsort((poses, runs := edges.odometry.component[poses]))
    streaks = np.convolve(rejected[own[order]], np.ones(STREAK))[: len(own)] == STREAK
    return bool(streaks[np.diff(runs[order], append=-1) != 0].any())
