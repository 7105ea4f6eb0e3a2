"""The search for the clusters of closures with the greatest total gain."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dq_slam.graph import GraphError
from dq_slam.robust._assessment import Assessment
from dq_slam.robust._cycles import NO_EDGE, cycles_of, joined, near_pairs
from dq_slam.robust._inliers import InlierSet, Weighting
from dq_slam.robust._measurements import Measurements
from dq_slam.robust._noise import learn_noise
from dq_slam.robust._objective import GATE, MISSTATED, PATIENCE, SURE, UNUSUAL
from dq_slam.robust._slips import is_decisive, likeliest_slip
from dq_slam.solver import SIGN_IN_DOUBT


def select_closures(edges: Measurements) -> Assessment:
    """Choose among all the closures, with nothing known before."""
    search = _Search(edges, edges.closures)
    found = search.settle(search.start())
    if (worst := max(found.inliers.weighting.noise[:2])) > 1 and not found.inliers.kept.all():
        # False closures can make the noise seem worse than stated, so the kept must show it too.
        again = _Search(edges, found.inliers.kept)
        if max(again.learned.noise[:2]) < worst / GATE:
            search, found = again, again.settle(again.start())
    return search.challenge_rejected(found)


def rejected_groups(inliers: InlierSet, labels: np.ndarray) -> np.ndarray:
    """(m,) labels that join the clusters that are not kept, where they agree over any distance."""
    edges, noise = inliers.weighting.edges, inliers.weighting.noise
    pairs = near_pairs(edges, ~inliers.kept & edges.closures, np.inf)
    agree = cycles_of(edges, pairs, inliers.estimate.poses).close(noise.of_cycles, SURE)
    return joined(len(labels), np.c_[pairs[:, agree], [labels, np.arange(len(labels))]])


class _Search:
    """The clusters of one graph, and the moves that raise the total gain.

    The noise is learned from the edges of the (m,) mask `among`.
    """

    def __init__(self, edges: Measurements, among: np.ndarray) -> None:
        self._edges, self._rounds, ends = edges, 0, edges.ends
        self._optional = edges.closures & ~edges.trusted
        near, looped = near_pairs(edges, self._optional, 1.0), np.equal(*ends.runs)
        # A closure within a run shows the drift by itself, and one between two runs with another.
        alone = np.flatnonzero(edges.closures & looped)
        far = near_pairs(edges, edges.closures & ~looped, np.inf)
        pairs = np.hstack([near, far, [np.full(len(alone), NO_EDGE), alone]])
        cycles = cycles_of(edges, pairs, edges.dead_reckoning)
        noise = learn_noise(edges, cycles, among)
        loops = cycles.take(slice(pairs.shape[1] - len(alone), None))
        self._weighting = self.learned = Weighting(edges, noise, alone[loops.exact])
        # One that bears out a few steps of the odometry is false only as seldom as that slips.
        scales = noise.of_cycles * (min(MISSTATED, 1 / noise.level) if noise.overstated else 1)
        local = np.diff(ends.ways[:, alone], axis=0)[0] < 1 / 4
        agree = loops.exact | local & (loops.distances(scales)[0] < edges.problem.axes)
        self._optional[alone[agree]] = False
        close = (cycles := cycles.take(slice(near.shape[1]))).close(noise.of_cycles)
        if noise.overstated:
            close |= cycles.close(np.ones(4), UNUSUAL)
        self._labels = joined(len(edges.classes), near[:, close & self._optional[near].all(axis=0)])
        self._sure = SURE + np.log(len(np.unique(self._labels[self._optional])) or 1)

    def start(self) -> Assessment:
        """All the edges if they bear each other out, and else those that no chance fit explains.

        Most graphs have no false edge, and this is then the only solve.
        """
        kept = ~self._optional
        if self._may_be_clean():
            found = self._assess(self._solve(np.ones_like(kept)), self._labels)
            gains = found.support[np.unique(self._labels[self._optional])]
            if (gains > 0).all() or 2 * np.count_nonzero(gains > self._sure) > len(gains):
                return found
            kept = kept | (found.support > self._sure)
        return self._assess(self._solve(kept), self._labels)

    def settle(self, found: Assessment) -> Assessment:
        """Drop what the map contradicts and admit what it bears out, until nothing changes."""
        drops, batch = np.zeros(len(self._optional), dtype=np.intp), 1
        while True:
            inliers, labels, index = found.inliers, found.labels, np.arange(len(drops))
            waiting = np.unique(labels[self._optional & ~inliers.kept])
            waiting = waiting[np.lexsort((-found.gain[waiting], drops[waiting]))]
            hopeful = waiting[(found.gain[waiting] > drops[waiting]) & (drops[waiting] < PATIENCE)]
            if (out := self._contradicted(found, drops)).any():
                alone = out & np.isin(labels, labels[~out])  # such an edge leaves its cluster
                _, firsts, labels = np.unique(np.where(alone, -1 - index, labels), True, True)
                found = self._assess(self._solve(inliers.kept & ~out), firsts[labels])
                drops += out
            elif not len(waiting):
                return found
            elif len(chosen := self._sure_ones(found, waiting, hopeful[drops[hopeful] <= 1])):
                found = self._assess(inliers.adding(np.isin(labels, chosen)), labels)
            elif len(chosen := hopeful[:batch]):
                trial = self._assess(inliers.adding(np.isin(labels, chosen)), labels)
                if trial.advantage(found) > 0:
                    found, batch = trial, 2 * batch
                else:
                    drops[chosen], batch = (PATIENCE if len(chosen) == 1 else drops[chosen]), 1
            else:
                return found

    def challenge_rejected(self, found: Assessment) -> Assessment:
        """Let rejected closures that agree try to oust what contradicts them, the most first."""
        problem, open_, failures = self._edges.problem, self._optional.copy(), 0
        while failures < PATIENCE and len(out := np.flatnonzero(open_ & ~found.inliers.kept)):
            groups = rejected_groups(found.inliers, found.labels)
            distinct = np.unique([problem.source[out], problem.target[out]], True, axis=1)[1]
            if (sizes := np.bincount(groups[out[distinct]])).max() < 2:
                break
            open_ &= ~(group := groups == sizes.argmax())
            better = self._challenge(found, group, sizes.max())
            found, failures = (self.settle(better), failures) if better else (found, failures + 1)
        return found

    def _solve(self, kept: np.ndarray) -> InlierSet:
        """Solve some edges, and raise the noise if their map shows more than their cycles did."""
        inliers, problem = self._weighting.solve(kept), self.learned.tested
        chi2 = problem.edges.chi2(inliers.estimate.poses)[kept & self._edges.closures]
        if (noise := self.learned.noise.raised(chi2 / problem.axes)) != self._weighting.noise:
            self._weighting = replace(self._weighting, noise=noise)
        return replace(inliers, weighting=self._weighting)

    def _assess(self, inliers: InlierSet, labels: np.ndarray) -> Assessment:
        self._rounds += 1
        self._edges.problem.options.progress("rejection", self._rounds)
        return Assessment(inliers, labels, self._optional)

    def _may_be_clean(self) -> bool:
        """A test that needs no factor, which false closures between far-apart poses would fill."""
        problem = self._edges.problem
        poses, weight = problem.initial_poses(), problem.weights[1]
        agreement = problem.edges.align_signs(poses, problem.measured.copy(), weight)[1]
        try:
            return bool(agreement.min(initial=1) > np.cos(SIGN_IN_DOUBT / 2) and problem.pattern)
        except GraphError:  # past the memory limit
            return False

    def _contradicted(self, found: Assessment, drops: np.ndarray) -> np.ndarray:
        """(m,) the closures to drop next. The milder ones may only be strained by the worst."""
        open_ = found.inliers.kept & self._optional & (drops <= PATIENCE)
        worse = found.own_gain < found.gain  # such edges take the blame for their cluster
        spared = ~worse & np.isin(found.labels, found.labels[worse])
        gain = np.where(open_ & ~spared, found.gain, 0)
        gain = gain if (gain < 0).any() else np.where(open_, found.own_gain, 0)
        return gain < gain.min(initial=0) / 2

    def _sure_ones(self, found: Assessment, waiting: np.ndarray, hopeful: np.ndarray) -> np.ndarray:
        """The clusters to admit first, so that the doubtful ones meet a stiffer map.

        Their gain is past any chance fit's, or the map meets them as it stands, so that they cannot
        bend it. If there is no such cluster, it is one for each gap that must be bridged.
        """
        new = hopeful[~found.bridges[hopeful]]
        met = found.evidence.fit(found.evidence.at_a_glance(new))[1] < GATE
        sure = new[met | (found.support[new] > self._sure)]
        return sure if len(sure) else waiting[found.inliers.bridges(waiting)[1]]

    def _challenge(self, found: Assessment, group: np.ndarray, size: int) -> Assessment | None:
        """Put a group in the place of the cluster that it strains, or else of an odometry edge."""
        kept, labels, edges = found.inliers.kept, found.labels, self._edges
        both, index = kept | group, np.arange(len(kept))
        forced = self._assess(self._weighting.solve(both), np.where(group, group.argmax(), labels))
        strained = forced.distance[group].max() / 2
        if len(rows := np.flatnonzero(kept & self._optional & (forced.distance > strained))):
            culprit = labels == labels[rows[found.gain[rows].argmin()]]
            trial = self._oust(both & ~culprit, labels)
            if trial.advantage(found) > 0:
                return trial
        chain = np.flatnonzero(kept & edges.chain & ~edges.trusted)
        strain = forced.evidence.fit(forced.evidence.of_kept_edges(chain))[1]
        if strain.max(initial=0) <= strained:
            return None
        chain = chain[np.argsort(-strain)[: (strain > strain.max() / 2).sum()]]
        slip = likeliest_slip(self._weighting.solve(both & (index != chain[0])), chain)
        trial = self._oust(both & (index != slip), labels)
        lost = int((both & ~trial.inliers.kept & self._optional).sum())
        return trial if is_decisive(trial, slip, size - lost) else None

    def _oust(self, kept: np.ndarray, labels: np.ndarray) -> Assessment:
        """The map of some edges, less the clusters that it contradicts."""
        for _ in range(PATIENCE):
            trial = self._assess(self._weighting.solve(kept), labels)
            if not (out := kept & self._optional & (trial.gain < 0)).any():
                break
            kept = kept & ~out
        return trial
