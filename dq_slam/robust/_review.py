"""Judge every edge of a graph: grow a map from its odometry, and let the rejected appeal."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dq_slam import kernels
from dq_slam.robust._admission import Candidates, choose, examine
from dq_slam.robust._agreement import Groups, find_groups
from dq_slam.robust._noise import FEW, Noise
from dq_slam.robust._pruning import (
    contradicted,
    explainers,
    relocate,
    samples,
    slips,
    unmask,
)
from dq_slam.robust._verdict import Case, Verdict

_MOST_ROUNDS = 60  # of one settling; appeals are heard while a review is under twice that
_LEADING_ROUNDS = 8  # after so many, the sure edges no longer go first
_MOST_DROPS = 3  # an edge that was dropped so often is not admitted again
_MOST_FAILED_APPEALS = 6
# What it costs to leave edges out, in closures. Three that agree outvote one odometry edge.
_ODOMETRY_VOTES = 2.5
_FULL_VOTES = 4  # the rest of a group counts for less: look-alike places make long false runs
_FAR_SLIP = 10  # mean steps: it takes more votes to say that odometry slipped further


class Review:
    """One hearing of a case."""

    def __init__(self, case: Case) -> None:
        self.case, self.rounds = case, 0
        problem, self._closures = case.problem, np.flatnonzero(case.closure)
        chain = problem.select(case.odometry)
        closures = problem.select(self._closures)
        found = find_groups(closures, chain.initial_poses())
        count = len(case.odometry)
        self._groups = Groups(np.full(count, -1), np.ones(count, np.intp), found.hints)
        self._groups.label[self._closures], self._groups.size[self._closures] = found[:2]

    def afresh(self) -> Verdict:
        """Start from a spanning forest: odometry first, then the best-supported closures."""
        case = self.case
        # Groups mean nothing without odometry, and then the edges' own order is the only hint.
        support = self._groups.size * (2 * case.odometry.sum() >= case.problem.size)
        kept = case.spanning(np.lexsort((-support, ~case.odometry, case.prior))) | case.prior
        kept |= case.trusted
        noise = Noise.fitted(np.empty(0), self._groups.hints, case.problem.axes)
        return self.appeal(self.settle(case.solve(kept, noise)))

    def reconsider(self, verdict: Verdict) -> Verdict:
        """Settle an earlier verdict again, unless one from scratch overrules no more."""
        if verdict.kept.all():
            verdict = self.settle(verdict)
            if verdict.kept.all():
                return verdict
        fresh = self.afresh()
        if self._votes(fresh) <= self._votes(verdict):
            return fresh
        return self.better(fresh, self.appeal(self.settle(verdict)))

    def settle(self, verdict: Verdict) -> Verdict:
        """Drop what the map contradicts and admit what it bears out, until nothing changes."""
        case, axes = self.case, self.case.problem.axes
        drops, admissions = np.zeros(len(case.odometry), np.intp), 0
        spared, cleared = np.zeros((2, len(case.odometry)), dtype=bool)
        spared |= case.trusted
        for _ in range(_MOST_ROUNDS):
            self.rounds += 1
            case.problem.options.progress("rejection", self.rounds)
            own = samples(verdict, case.closure)
            if len(own) >= FEW:
                verdict = verdict.with_noise(Noise.fitted(own, own[:0], axes, verdict.noise.false))
            out = contradicted(verdict, spared, gross=True)
            if not len(out):
                if (bare := unmask(verdict, self._groups.hints, cleared)) is not verdict:
                    drops += verdict.kept & ~bare.kept
                    verdict = bare
                    continue
                verdict, candidates = self._examine(verdict, own, drops)
                chosen = choose(candidates, verdict.noise, lead=admissions < _LEADING_ROUNDS)
                if len(chosen):
                    # Edges that were dropped before may contradict each other: one at a time.
                    again = drops[chosen] > 1
                    verdict = verdict.adding(chosen[~again | (np.cumsum(again) == 1)])
                    admissions += 1
                    continue
                out = contradicted(verdict, spared, gross=False)
            if not len(out):
                break
            drops[out] += 1
            verdict = verdict.swapping(out, [])
            spared[out] = verdict.kept[out]
            if case.odometry[out[0]] and not spared[out[0]]:
                verdict = relocate(verdict, out[0])
        return verdict

    def _examine(
        self, verdict: Verdict, own: np.ndarray, drops: np.ndarray
    ) -> tuple[Verdict, Candidates]:
        """Test the edges that are left out, and fit the noise to all that is known."""
        edges = np.flatnonzero(~verdict.kept & (drops < _MOST_DROPS))
        size = np.where(drops[edges], 1, self._groups.size[edges])
        candidates = examine(verdict, edges, size, len(self._closures))
        hints = np.r_[self._groups.hints, candidates.hints]
        noise = Noise.fitted(own, hints, self.case.problem.axes)
        noise = noise._replace(false=int((~candidates.fits(noise)).sum()))
        return verdict.with_noise(noise), candidates

    def appeal(self, verdict: Verdict) -> Verdict:
        """Let rejected closures that agree try to outvote a kept edge, the largest group first."""
        heard, failures = np.zeros(len(verdict.kept), dtype=bool), 0
        while failures < _MOST_FAILED_APPEALS and self.rounds < 2 * _MOST_ROUNDS:
            edges = np.flatnonzero(~verdict.kept & ~self.case.prior & ~heard)
            groups = find_groups(self.case.problem.select(edges), verdict.estimate.poses)
            if groups.size.max(initial=0) < 2:
                break
            group = edges[groups.label == groups.label[groups.size.argmax()]]
            heard[group] = True
            trial = self._hear(verdict, group)
            failures += trial is verdict
            heard &= trial is verdict
            verdict = trial
        return verdict

    def better(self, verdict: Verdict, other: Verdict) -> Verdict:
        """The one that overrules fewer votes. Where those are level, chi2 decides."""
        gain = self._votes(verdict) - self._votes(other)
        if abs(gain) < 0.1:
            gain = verdict.estimate.chi2 - 1.001 * other.estimate.chi2
        return other if gain > 0 else verdict

    def _hear(self, verdict: Verdict, group: np.ndarray) -> Verdict:
        speaker = group[len(group) // 2]
        edges, share = explainers(verdict, speaker)
        if share.max() < 0.8:
            return verdict
        for end in group[[0, -1]]:  # the culprit stands between every one of them and the map
            share = share + explainers(verdict, end)[1]
        suspects = edges[share > 0.99 * share.max()]
        trusted = self.case.odometry[suspects]
        culprit = suspects[np.lexsort((slips(verdict, speaker, suspects), trusted))[0]]
        trial = self.settle(verdict.swapping([culprit], [speaker]))
        if self.case.odometry[culprit] and not trial.kept[culprit]:
            moved = relocate(trial, culprit)
            trial = trial if moved is trial else self.settle(moved)
        return self.better(verdict, trial)

    def _votes(self, verdict: Verdict) -> float:
        """The weight of the edges that are left out."""
        case, out = self.case, ~verdict.kept
        runs = np.bincount(self._groups.label[out & case.closure])
        votes = (runs.clip(max=_FULL_VOTES) + np.log2((runs / _FULL_VOTES).clip(1))).sum()
        for edge in np.flatnonzero(out & case.odometry).tolist():
            slip = slips(verdict, edge, np.array([edge]))[0] / self._far
            votes += _ODOMETRY_VOTES * np.sqrt(max(slip, 1.0))
        return float(votes + np.count_nonzero(out & case.prior))

    @cached_property
    def _far(self) -> float:
        steps = kernels.to_poses(self.case.problem.measured[self.case.odometry])[:, :3]
        return _FAR_SLIP * float(np.linalg.norm(steps, axis=1).mean()) + 1e-9
