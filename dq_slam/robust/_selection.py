"""The search for the clusters with the greatest total gain."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dq_slam import kernels
from dq_slam.graph import GraphError
from dq_slam.robust._assessment import Assessment
from dq_slam.robust._clusters import detached, find_clusters, joined
from dq_slam.robust._cycles import NO_EDGE, cycles_of, long_cycles, near_pairs
from dq_slam.robust._inliers import InlierSet, Weighting
from dq_slam.robust._measurements import Measurements
from dq_slam.robust._noise import Noise, learn_noise
from dq_slam.robust._objective import GATE, PATIENCE, SURE, WARN_AT
from dq_slam.solver import SIGN_IN_DOUBT, StageLog


def select_inliers(edges: Measurements, log: StageLog) -> Assessment:
    """Choose among all the edges, with nothing known before."""
    search = Search(edges)
    found = search.settle(search.start(log))
    if found.noise.scales.max() > 1 and not found.inliers.kept.all():
        # False edges can make a class seem worse than it states, so the kept ones must show it too.
        again = Search(edges, found.inliers.kept)
        if again.noise.scales.max() < found.noise.scales.max() / WARN_AT:
            search, found = again, again.settle(again.start(log))
    return search.challenge_rejected(found, np.ones(len(edges.classes), dtype=bool))


class Search:
    """The clusters of one graph, and the moves that raise the total gain.

    The noise is learned from the edges of the (m,) mask `among`, or from all.
    """

    def __init__(self, edges: Measurements, among: np.ndarray | None = None) -> None:
        self.edges, self.rounds = edges, 0
        self._optional = ~edges.chain & ~edges.trusted
        chosen = np.flatnonzero(~edges.chain)
        sets = [near_pairs(edges, np.flatnonzero(self._optional), 1.0), *long_cycles(edges, chosen)]
        cycles = cycles_of(edges, np.concatenate(sets, axis=1), edges.dead_reckoning)
        kinds = np.arange(len(sets)).repeat([pairs.shape[1] for pairs in sets])
        short = cycles.take(slice(sets[0].shape[1]))
        if among is not None:
            rows = among[cycles.second] & (among[cycles.first] | (cycles.first == NO_EDGE))
            cycles, kinds = cycles.take(rows), kinds[rows]
        self.noise = self._learned = learn_noise(edges, cycles, kinds)
        self._labels = find_clusters(edges, short, self.noise)
        clusters = np.count_nonzero(self._optional & (self._labels == np.arange(len(self._labels))))
        self._sure = SURE + np.log(clusters or 1)

    def start(self, log: StageLog) -> Assessment:
        """All the edges if they bear each other out, and else those that no chance fit explains.

        Most graphs have no false edge, and this is then the only solve.
        """
        weighting = Weighting(self.edges, self.noise.weights)
        kept = ~self._optional
        if self._may_be_clean():
            found = self._assess(weighting.solve(np.ones_like(kept), log), self._labels, True)
            gains = found.support[np.unique(self._labels[self._optional])]
            if (gains > 0).all() or 2 * np.count_nonzero(gains > self._sure) > len(gains):
                return found
            kept = kept | (found.support > self._sure)
        return self._assess(weighting.solve(kept), self._labels, True)

    def resume(self, inliers: InlierSet) -> Assessment:
        """Go on from an earlier choice. A cluster stays kept if most of its edges are."""
        labels, weights = self._labels, self.noise.weights
        kept = (2 * np.bincount(labels, inliers.kept) > np.bincount(labels))[labels]
        if (kept != inliers.kept).any() or (weights != inliers.weighting.weights).any():
            inliers = Weighting(self.edges, weights).solve(kept)
        return self._assess(inliers, labels, True)

    def settle(self, found: Assessment, adapt: bool = True) -> Assessment:
        """Drop what the map contradicts and admit what it bears out, until nothing changes."""
        drops, batch = np.zeros(len(self._optional), dtype=np.intp), 1
        while True:
            inliers, labels = found.inliers, found.labels
            if (out := self._contradicted(found, drops)).any():
                alone = out & np.isin(labels, labels[~out])  # such an edge leaves its cluster
                labels = detached(labels, alone) if alone.any() else labels
                found = self._assess(inliers.weighting.solve(inliers.kept & ~out), labels)
                drops += out
            elif (chosen := self._sure_ones(found, drops)).any():
                found = self._assess(inliers.adding(chosen), labels, adapt)
            elif (chosen := self._best_ones(found, drops, batch)).any():
                trial = self._assess(inliers.adding(chosen), labels)
                if trial.advantage(found) > 0:
                    found, batch = trial, 2 * batch
                elif len(np.unique(labels[chosen])) > 1:
                    batch = 1
                else:
                    drops[chosen] = PATIENCE
            else:
                return found

    def challenge_rejected(self, found: Assessment, fresh: np.ndarray) -> Assessment:
        """Let rejected edges that agree try to oust what contradicts them, the largest group first.

        Only groups with an edge in the (m,) mask `fresh` are tried.
        """
        fresh, failures = fresh.copy(), 0
        while failures < PATIENCE and (fresh & ~found.inliers.kept).any():
            groups = rejected_groups(found.inliers, self.noise, found.labels)
            sizes = np.bincount(groups, self._distinct)[groups] * (fresh & ~found.inliers.kept)
            if sizes.max() <= 1.001:
                break
            group = groups == groups[sizes.argmax()]
            fresh[group] = False
            trials = [self._oust(found, group, culprit) for culprit in self._culprits(found, group)]
            best = max([found, *trials], key=lambda each: each.advantage(found))
            failures += best is found
            found = best if best is found else self.settle(best, False)
        return found

    @cached_property
    def _distinct(self) -> np.ndarray:
        """(m,) each edge's share of its pair of poses, so that repeats count once."""
        problem = self.edges.problem
        pairs = problem.source.astype(np.int64) * (problem.size + 1) + problem.target
        _, inverse, counts = np.unique(pairs, return_inverse=True, return_counts=True)
        return 1 / counts[inverse]

    def _assess(self, inliers: InlierSet, labels: np.ndarray, adapt: bool = False) -> Assessment:
        self.rounds += 1
        self.edges.problem.options.progress("rejection", self.rounds)
        found = Assessment(inliers, labels, self._learned if adapt else self.noise, adapt)
        self.noise = found.noise
        return found

    def _may_be_clean(self) -> bool:
        """A test that needs no factor, which false closures between far-apart poses would fill."""
        problem = self.edges.problem
        poses, weight = problem.initial_poses(), problem.weights[1]
        agreement = problem.edges.align_signs(poses, problem.measured.copy(), weight)[1]
        try:
            return bool(agreement.min(initial=1) > np.cos(SIGN_IN_DOUBT / 2) and problem.pattern)
        except GraphError:  # past the memory limit
            return False

    def _contradicted(self, found: Assessment, drops: np.ndarray) -> np.ndarray:
        """(m,) the edges to drop next. A false cluster strains odometry too, so it goes first."""
        open_ = found.inliers.kept & ~self.edges.trusted & (drops <= PATIENCE)
        worse = found.own_gain < found.gain  # such edges take the blame for their cluster
        spared = ~worse & np.isin(found.labels, found.labels[worse])
        for gain in np.where(spared, 0, found.gain), found.own_gain:
            gain = np.where(open_ & self._optional, gain, 0)
            if gain.min(initial=0) < 0:  # the milder ones may only be strained by the worst
                return gain < gain.min() / 2
        slips = np.where(open_ & self.edges.chain, found.gain, 0.0)
        worst = (slips < 0) & (slips == slips.min(initial=0))
        return worst & (worst.cumsum() == 1)

    def _sure_ones(self, found: Assessment, drops: np.ndarray) -> np.ndarray:
        """(m,) the edges to admit first, so that the doubtful ones meet a stiffer map.

        Their gain is past any chance fit's, or the map meets them as it stands, so that they cannot
        bend it. If there is no such edge, it is one cluster for each gap that must be bridged.
        """
        inliers, chosen = found.inliers, np.zeros(len(drops), dtype=bool)
        if inliers.kept.all():
            return chosen
        out, evidence = self._ranked(found, drops), inliers.evidence
        new = out[(drops[out] <= 1) & (found.gain[out] > 0) & ~found.bridges[out]]
        met = evidence.fit(evidence.at_a_glance(new), found.noise).mahalanobis_sq < GATE
        chosen[new[met | (found.support[new] > self._sure)]] = True
        if not chosen.any():
            chosen[out[inliers.bridges(out)[1]]] = True
        return chosen[found.labels]

    def _best_ones(self, found: Assessment, drops: np.ndarray, count: int) -> np.ndarray:
        """(m,) the edges of so many clusters that are not kept, and have a positive gain."""
        out = self._ranked(found, drops)
        return np.isin(
            found.labels, out[(found.gain[out] > drops[out]) & (drops[out] < PATIENCE)][:count]
        )

    def _ranked(self, found: Assessment, drops: np.ndarray) -> np.ndarray:
        """The clusters that are not kept: the least often dropped first, and then the best."""
        out = np.flatnonzero(~found.inliers.kept & (found.labels == np.arange(len(drops))))
        return out[np.lexsort((-found.gain[out], drops[out]))]

    def _culprits(self, found: Assessment, group: np.ndarray) -> list[np.ndarray]:
        """(m,) masks of a cluster, and of an odometry edge, without which the group would fit."""
        inliers, labels, edges = found.inliers, found.labels, self.edges
        members, shares = np.flatnonzero(group), np.full(len(labels), np.inf)
        for probe in members[np.unique([0, len(members) // 2, len(members) - 1])]:
            kept = inliers.kept.copy()
            kept[probe] = True
            forced = InlierSet(
                inliers.weighting, kept, inliers.weighting.estimator(kept), inliers.estimate
            )
            distance = Assessment(
                forced, detached(labels, ~inliers.kept), self.noise
            ).mahalanobis_sq
            each = forced.evidence.of_kept_edges
            odometry = forced.evidence.fit(each, self.noise).mahalanobis_sq[edges.chain[kept]]
            distance[edges.chain & kept] = odometry
            shares = np.minimum(shares, distance / max(distance[probe], 1e-300))
            suspects = inliers.kept & ~edges.trusted & (shares > 0.5)
            if not suspects.any():
                return []
        culprits = []
        if len(rows := np.flatnonzero(suspects & self._optional)):
            culprits.append(labels == labels[rows[found.gain[rows].argmin()]])
        if len(rows := np.flatnonzero(suspects & edges.chain)):
            rows = rows[shares[rows] > 0.99 * shares[rows].max()]
            slipped = rows[self._slips(inliers, members[len(members) // 2], rows).argmin()]
            culprits.append(np.arange(len(labels)) == slipped)
        return culprits

    def _slips(self, inliers: InlierSet, edge: int, suspects: np.ndarray) -> np.ndarray:
        """How far each suspect must have slipped, for an edge that is not kept to be true."""
        edges, poses = self.edges, inliers.estimate.poses
        motion = edges.problem.select(np.array([edge])).edges.corrections(poses)
        here = poses[edges.problem.target[suspects]]
        there = kernels.move_components(motion, np.zeros(len(here), np.int32), here)
        return np.linalg.norm((kernels.to_poses(there) - kernels.to_poses(here))[:, :3], axis=1)

    def _oust(self, found: Assessment, group: np.ndarray, culprit: np.ndarray) -> Assessment:
        """Put a group in the place of a culprit. It fails if the map then contradicts a cluster."""
        kept = found.inliers.kept & ~culprit | group
        for _ in range(PATIENCE):
            trial = self._assess(found.inliers.weighting.solve(kept), found.labels)
            out = kept & self._optional & (trial.gain < 0)
            if not out.any():
                return trial
            kept = kept & ~out
            if not (kept & group).any():
                break
        return found


def rejected_groups(inliers: InlierSet, noise: Noise, labels: np.ndarray) -> np.ndarray:
    """(m,) labels that join the clusters that are not kept, where they agree over any distance."""
    edges, index = inliers.weighting.edges, np.arange(len(labels))
    pairs = near_pairs(edges, np.flatnonzero(~inliers.kept & ~edges.chain), np.inf)
    agreeing = find_clusters(edges, cycles_of(edges, pairs, inliers.estimate.poses), noise, SURE)
    return joined(len(labels), np.r_[agreeing, labels], np.r_[index, index])
