"""Every cluster's gain against one map."""

from __future__ import annotations

import numpy as np

from dq_slam.graph import EdgeClass
from dq_slam.robust._cycles import agree_with_odometry
from dq_slam.robust._evidence import Fit, Innovations
from dq_slam.robust._inliers import InlierSet
from dq_slam.robust._noise import Noise
from dq_slam.robust._objective import GATE, SURE, UNUSUAL, log_prior_odds


class Assessment:
    """The arrays are (m,). A cluster's values are at each of its edges.

    Args:
        inliers: The map. It has all of a cluster's edges, or none.
        labels: Each edge's cluster, as the index of its first edge.
        noise: What has been learned of it.
        adapt: Whether to raise that to fit this map. Totals compare only under the same noise.

    Attributes:
        gain: The log of the odds that the cluster is true; for odometry, that it did not slip.
        support: The same, but for the share of its class that seems true.
        own_gain: The gain of a kept edge alone, against a map that has the rest of its cluster.
        mahalanobis_sq: The cluster's, for each axis.
        bridges: The edges that are not kept, and that nothing can test.
    """

    def __init__(
        self, inliers: InlierSet, labels: np.ndarray, noise: Noise, adapt: bool = False
    ) -> None:
        self.inliers, self.labels = inliers, labels
        edges, evidence, kept = inliers.weighting.edges, inliers.evidence, inliers.kept
        sizes, self.bridges = np.bincount(labels)[labels], np.zeros(len(kept), dtype=bool)
        if len(out := np.flatnonzero(~kept)):
            self.bridges[out] = inliers.bridges(out)[0]

        each = evidence.of_kept_edges
        own = evidence.fit(each, noise)
        self.noise = noise.raised(own.mahalanobis_sq[~edges.chain[kept]]) if adapt else noise
        own = own if self.noise is noise else evidence.fit(each, self.noise)
        self._as_closures = np.zeros(len(kept))
        self._as_closures[kept] = own.log_ratio
        ratio, self.mahalanobis_sq = self._test_clusters(own, sizes)
        self.support = ratio + log_prior_odds(sizes)
        share = self.share = self._log_odds_of_class()
        self.gain = self.support + share

        # In a map that fits far better than its noise says, an edge stands out sooner.
        typical = own.mahalanobis_sq[~edges.chain[kept]]
        limit = GATE * np.clip(np.median(typical) if len(typical) else 1, GATE**-0.5, 1)
        self.own_gain, strained = np.full(len(kept), np.inf), own.mahalanobis_sq > limit
        rows = each.edges[strained]
        self.own_gain[rows] = own.log_ratio[strained] + log_prior_odds(np.ones(1)) + share[rows]
        # An edge that repeats the odometry beside it is false only as seldom as that slips.
        rows = np.flatnonzero(kept & ~edges.chain & (np.minimum(self.gain, self.own_gain) < 0))
        rows = rows[agree_with_odometry(edges, rows, self.noise, 1.0)]
        self.own_gain[rows] += edges.log_odds_of_no_slip
        self.gain[np.isin(labels, labels[rows])] += edges.log_odds_of_no_slip
        self.gain[edges.chain] = self.own_gain[edges.chain] = np.inf
        self._test_slips(each.take(np.flatnonzero(strained & edges.chain[kept])))
        self.support[edges.chain] = self.gain[edges.chain]

    def advantage(self, other: Assessment) -> float:
        """The total gain less another's: of the clusters that only one of the two maps has."""
        share = other.share
        return self._gain_beyond(other, share) - other._gain_beyond(self, share)

    def _gain_beyond(self, other: Assessment, share: np.ndarray) -> float:
        """Odometry that slipped in one map counts as a closure, with a slip's covariance there."""
        kept, theirs = self.inliers.kept, other.inliers.kept
        chain = self.inliers.weighting.edges.chain
        mine = kept & ~chain
        firsts = np.setdiff1d(self.labels[mine & ~theirs], self.labels[mine & theirs])
        return float(
            (self.support + share)[firsts].sum() + self._as_closures[chain & (kept != theirs)].sum()
        )

    def _test_clusters(self, own: Fit, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cluster's log likelihood ratio and distance, given the fit of each kept edge."""
        inliers, labels = self.inliers, self.labels
        edges, evidence, kept = inliers.weighting.edges, inliers.evidence, inliers.kept
        ratio, distance = np.zeros((2, len(kept)))
        ratio[kept], distance[kept] = own.log_ratio, own.mahalanobis_sq

        # The edges of a cluster vouch for each other, so it is left out whole. That costs a solve,
        # which is saved where the odometry itself bears all of them out.
        parts, members = [], np.flatnonzero(kept & (sizes > 1))
        unproven = np.zeros(len(kept), dtype=bool)
        unproven[labels[members[~agree_with_odometry(edges, members, self.noise)]]] = True
        if len(members := members[unproven[labels[members]]]):
            parts.append(evidence.of_kept_clusters(members, labels[members]))
        if len(out := np.flatnonzero(~kept & ~self.bridges & ~edges.chain)):
            parts.append(evidence.of_others(_probes(out, labels[out]), self.noise))
        for part in parts:
            fit = evidence.fit(part, self.noise)
            owners = labels[part.edges]
            order = np.lexsort((fit.log_ratio, owners))
            firsts, starts, counts = np.unique(owners[order], True, False, True)
            median = order[starts + counts // 2]  # of a cluster's probes
            ratio[firsts], distance[firsts] = fit.log_ratio[median], fit.mahalanobis_sq[median]
        return ratio[labels], distance[labels]

    def _log_odds_of_class(self) -> np.ndarray:
        """That any cluster of each edge's class is true, going by those that are clear cases."""
        edges = self.inliers.weighting.edges
        firsts = np.flatnonzero((self.labels == np.arange(len(self.labels))) & ~edges.chain)
        true, false = (
            1
            + np.bincount(edges.classes[firsts], sign * self.support[firsts] > SURE, len(EdgeClass))
            for sign in (1, -1)
        )
        return np.log(true / false).clip(max=UNUSUAL)[edges.classes]

    def _test_slips(self, strained: Innovations) -> None:
        """Set the gain of odometry that is strained or left out."""
        inliers, chain = self.inliers, self.inliers.weighting.edges.chain
        out = np.flatnonzero(chain & ~inliers.kept & ~self.bridges)
        slipped = inliers.evidence.of_others(out, self.noise) if len(out) else None
        for part in strained, slipped:
            if part is not None and len(part.edges):
                ratio = inliers.evidence.fit(part, self.noise, slip=True).log_ratio
                self.gain[part.edges] = ratio + inliers.weighting.edges.log_odds_of_no_slip
        if slipped is not None:
            self._as_closures[out] = (
                inliers.evidence.fit(slipped, self.noise).log_ratio - self.gain[out]
            )


def _probes(members: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The first, the middle and the last edge of each cluster."""
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    ends = np.append(starts[1:], len(order)) - 1
    return members[order[np.unique(np.r_[starts, (starts + ends) // 2, ends])]]
