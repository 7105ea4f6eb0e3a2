"""Every cluster's gain against one map: the log of the odds that it is true."""

from __future__ import annotations

import numpy as np

from dq_slam.robust._evidence import Evidence
from dq_slam.robust._inliers import InlierSet
from dq_slam.robust._objective import GATE, MOST_SAMPLES, SURE


class Assessment:
    """The arrays are (m,). A cluster's values are at each of its edges.

    Args:
        inliers: The map. It has all of a cluster's edges, or none.
        labels: Each edge's cluster, as the index of its first edge.
        closures: A mask of the edges to test.

    Attributes:
        support: The gain, but for the share of all clusters that seem true.
        own_gain: The gain of a kept closure alone, against a map that has the rest of its cluster.
        distance: The cluster's chi2, for each axis.
        bridges: The closures that are not kept, and that nothing can test.
    """

    def __init__(self, inliers: InlierSet, labels: np.ndarray, closures: np.ndarray) -> None:
        self.inliers, self.labels, self.evidence = inliers, labels, Evidence(inliers)
        self._closures, count = closures, len(labels)
        self._ratio, self.distance = np.zeros((2, count))
        self.own_gain, self.bridges = np.full(count, np.inf), np.zeros(count, dtype=bool)
        if (kept := closures & inliers.kept).any():
            self._test_kept(kept)
        if len(out := np.flatnonzero(closures & ~inliers.kept)):
            self.bridges[out] = inliers.bridges(out)[0]
            self._test_others(closures & ~inliers.kept & ~self.bridges)
        # Front ends make long runs of false closures less often than short ones.
        self.support = (self._ratio + np.log1p(np.bincount(labels, minlength=count)))[labels]
        clear = self.support[closures & (labels == np.arange(count))]
        self._share = np.log((1 + (clear > SURE).sum()) / (1 + (clear < -SURE).sum()))
        self.gain, self.distance = self.support + self._share, self.distance[labels]
        self.own_gain += np.log(2) + self._share

    def advantage(self, other: Assessment) -> float:
        """The total gain less another's: of the clusters that only one of the two maps has."""
        total = 0.0
        for sign, one, two in (1, self, other), (-1, other, self):
            mine, theirs = one.inliers.kept & self._closures, two.inliers.kept
            firsts = np.setdiff1d(one.labels[mine & ~theirs], one.labels[mine & theirs])
            total += sign * (one.support[firsts] + other._share).sum()
        return total

    def _test_kept(self, kept: np.ndarray) -> None:
        """Leave each cluster out whole, unless the others check it so well that it need not be."""
        evidence, (members, starts, sizes) = self.evidence, self._grouped(kept)
        weighting, firsts = self.inliers.weighting, members[starts]
        shown = weighting.tested.edges.chi2(self.inliers.estimate.poses)[members]
        shown /= weighting.noise.level * weighting.tested.axes * GATE
        # Squared, since positions give more than rotations do, and the more so the longer the loop.
        checked = evidence.redundancy(members, starts) ** 2
        doubted = np.add.reduceat(shown, starts) / sizes >= checked / 2
        dense = self.inliers.estimator.problem.affordable_iterations  # its inverse is then dear
        test = evidence.of_kept_edges
        if dense and shown.max() < 1 and not doubted[sizes == 1].any():
            test = evidence.at_a_glance
        ratio, distance = found = evidence.fit(test(members))
        self._ratio[firsts], self.distance[firsts] = np.add.reduceat(found, starts, axis=1) / sizes
        # In a map that fits far better than its noise says, an edge stands out sooner.
        limit = GATE * np.clip(np.median(distance), GATE**-0.5, 1)
        self.own_gain[members] = np.where(distance > limit, ratio, np.inf)
        if len(firsts := firsts[doubted & (sizes > 1)]):
            fused = evidence.of_kept_clusters(*self._grouped(np.isin(self.labels, firsts))[:2])
            self._ratio[firsts], self.distance[firsts] = evidence.fit(fused)

    def _test_others(self, out: np.ndarray) -> None:
        """Judge each cluster by the median of its first, its middle and its last edge."""
        members, starts, sizes = self._grouped(out)
        probes, slots = np.unique(members[starts + (sizes - 1) * np.c_[0:3] // 2], False, True)
        found = self.evidence.fit(self.evidence.of_others(probes, len(probes) > MOST_SAMPLES))
        medians = np.median(np.array(found)[:, slots.reshape(3, -1)], axis=1)
        self._ratio[members[starts]], self.distance[members[starts]] = medians

    def _grouped(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The edges of an (m,) mask by cluster, and each cluster's start and size in that list."""
        members = np.flatnonzero(chosen)[np.argsort(self.labels[chosen], kind="stable")]
        starts = np.flatnonzero(np.diff(self.labels[members], prepend=-1))
        return members, starts, np.diff(starts, append=len(members))
