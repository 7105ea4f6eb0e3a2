"""Weigh and test new edges within their neighbourhood, by what the last whole solve learned."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dq_slam.graph import EdgeClass, Graph, PagedRows, Pages, Rows, classify_priors
from dq_slam.robust._inliers import InlierSet, Weighting
from dq_slam.robust._measurements import HEIGHT, Measurements
from dq_slam.robust._objective import FAINT, GATE, STREAK
from dq_slam.robust._online import Decisions, final_knees, is_near_miss, review_room, verdicts
from dq_slam.robust._reweighting import Reweighting
from dq_slam.solver import (
    Anchors,
    Estimate,
    Findings,
    Loss,
    Neighbourhood,
    Problem,
    StageLog,
    split_heights,
)

_NONE = np.empty(0, np.intp)
_UNWEIGHED = 1.0, 1.0, 0.0


class Judged(NamedTuple):
    """The decisions of a whole solve, and the k edges that they are about."""

    decisions: Decisions
    ids: np.ndarray  # (k,) rising; a fix shares its id with its height
    classes: np.ndarray  # (k,)
    chain: np.ndarray  # (k,)


class Judge:
    """Follows the edges since a whole solve. Whatever raises a doubt is left to the next one.

    Attributes:
        left_out: The ids of the rejected closures.
        readings: (m, 3) each edge's share, its height's, and its size if it is a reading or else 0.
            It is None if the graph has no readings.
    """

    def __init__(self, judged: Judged, graph: Graph, findings: Findings) -> None:
        self.decisions, ids, classes, chain = judged
        _, choice, weights = self.decisions
        count, own = len(graph.source), np.diff(ids, prepend=-1) > 0
        is_reading, self._size = classes > EdgeClass.CLOSURE, len(graph.keys)
        self._room, self.left_out = review_room(self.decisions, chain), ids[~choice.kept & ~chain]
        table = np.tile(np.array([EdgeClass.ODOMETRY, True, False], np.int8), (count, 1))
        table[ids[own]] = np.array([classes, chain, chain & self.decisions.rejected]).T[own]
        self._table = Rows.of(table)  # each edge's class, and whether it is chain, and overruled
        self._tags = set(graph.target[ids[classes == EdgeClass.SIGHTING]].tolist())
        self._suspects = np.r_[graph.source[self.left_out], graph.target[self.left_out]]
        self.readings: PagedRows | None = None
        if is_reading.any():
            rows = np.tile(_UNWEIGHED, (count, 1))
            rows[: findings.shares.shape[1], :2] = findings.shares.T
            rows[ids[own], 2] = (weights.sizes.clip(FAINT) * is_reading)[own]
            self.readings = PagedRows(rows)

    def add(self, new: Problem, closing: np.ndarray) -> bool:
        """Class the next edges, of which a mask placed no pose. Return whether it can test them."""
        table = np.zeros((len(closing), 3), np.int8)
        table[:, 0], table[:, 1] = closing, ~closing
        if self._tags:
            table[[target in self._tags for target in new.target.tolist()], 0] = EdgeClass.SIGHTING
        if len(priors := new.priors):
            axes = None if new.free_axes is None else new.free_axes[priors]
            table[priors, 0] = classify_priors(new.information[priors].diagonal(0, 1, 2), axes)
        self._table.extend(table)
        self._room -= np.count_nonzero(closing) + len(priors) * (not new.planar)
        if self.readings:
            self.readings.extend([_UNWEIGHED] * len(closing))
        return bool(self._room > 0 and (self.readings or not closing[priors].any()))

    def case(
        self, problem: Problem, ids: np.ndarray, trusted: np.ndarray, held: np.ndarray, first: int
    ) -> Case | None:
        """A neighbourhood's edges, which are new from the id `first` on; or None if one slipped."""
        problem, origin, heights = split_heights(problem)
        classes, chain, overruled = self._table.view().take(ids := ids[origin], 0).T
        if overruled.any():
            return None
        classes[heights], anchors = HEIGHT, Anchors(None, held.nonzero()[0], 0)
        edges = _Part(problem, classes, trusted[origin], anchors, self._size, self, chain > 0)
        return Case(edges, ids, ids >= first)

    def is_near_rejected(self, poses: np.ndarray) -> bool:
        """Whether a rejected closure ends at one of these poses."""
        return bool(len(self._suspects) and np.isin(self._suspects, poses).any())


@dataclass(frozen=True, eq=False)
class _Part(Measurements):
    """The edges of a neighbourhood, with what only the whole graph shows."""

    judge: Judge
    on_chain: np.ndarray

    @cached_property
    def chain(self) -> np.ndarray:
        return self.on_chain

    @cached_property
    def has_readings(self) -> bool:
        return bool(self.judge.readings)

    def spread(self, poses: np.ndarray) -> np.ndarray:
        return super().spread(self.judge.decisions.estimate.poses)


class Case:
    """One neighbourhood's k edges.

    Attributes:
        problem: Those edges, with each fix's height apart.
        new: (k,) a mask of the new ones.
    """

    def __init__(self, edges: _Part, ids: np.ndarray, new: np.ndarray) -> None:
        self._judge, self._edges, self._ids = edges.judge, edges, ids
        self.problem, self.new, self._fresh = edges.problem, new, new & edges.closures
        _, choice, weights = edges.judge.decisions
        self._noise, self._tails = choice.noise, weights.tails
        self._factors = self._noise.factors(edges)

    def first_loss(self, chi2: np.ndarray) -> Loss:
        """The loss to solve by first, under which the new closures have their full weight."""
        if not (self._edges.has_readings or self._tails.name):
            return Loss(factor=self._factors)
        loss = self._loss(chi2, ~self.new)[0]
        return loss._replace(knee=np.where(self._fresh, np.inf, loss.knee))

    def settle(
        self, part: Neighbourhood, poses: np.ndarray, loss: Loss, tolerance: float
    ) -> float | None:
        """Solve and test the new edges. Return the change in chi2, or None if any is in doubt.

        `poses` are the neighbourhood's indices in the whole graph.
        """
        start, before = part.poses, part.chi2
        if not part.descend(loss, tolerance) or not self._admits(start, part, poses, loss):
            return None
        # A closure has at least one axis, and none of its knees is under the gate.
        if loss.name or (part.chi2 * self._factors).max() > GATE / 2:
            final, sizes, wider = self._loss(part.chi2, np.True_)
            is_same = (final.weights(part.chi2) == loss.weights(part.chi2)).all()
            if not (is_same or part.descend(final, tolerance)) or self._is_unusual(part, sizes):
                return None
        if not (readings := self._judge.readings):
            return float(part.chi2.sum() - before[~self.new].sum())
        ids, edges, old = self._ids, self._edges, readings.view()[self._ids]
        rows, first = old.copy(), np.searchsorted(ids, ids)
        shares = np.where(edges.closures, 1, final.weights(part.chi2) / (wider * self._factors))
        rows[first, (edges.classes == HEIGHT).astype(int)] = shares
        rows[:, 2] = (sizes.clip(FAINT) * edges.readings)[first]
        readings.overwrite(ids, rows[first])
        return float(part.chi2 @ (rows[:, 2] <= 1) - before @ ((old[:, 2] <= 1) & ~self.new))

    @cached_property
    def _knees(self) -> np.ndarray:
        return final_knees(self._edges, self._noise, self._tails)

    @cached_property
    def _reweighting(self) -> Reweighting:
        return Reweighting(self._edges, self._knees, StageLog())

    def _loss(
        self, chi2: np.ndarray, leave_out: np.ndarray | np.bool_
    ) -> tuple[Loss, np.ndarray, np.ndarray]:
        loss, sizes, wider = self._reweighting.loss(chi2 * self._factors, self._tails, leave_out)
        return loss._replace(factor=loss.factor * self._factors, group=None), sizes, wider

    def _admits(
        self, start: np.ndarray, part: Neighbourhood, poses: np.ndarray, loss: Loss
    ) -> bool:
        """Whether the new closures pass the tests of a whole update, with the rim held."""
        edges: Measurements = self._edges
        noise, fresh = self._noise, self._fresh.nonzero()[0]
        if not len(fresh):
            return True
        if edges.has_readings:
            edges = edges.scaled(np.where(edges.readings, loss.weights(part.chi2), 1))
        weighting, unit = Weighting(edges, noise, _NONE), noise.level * self.problem.axes
        chi2 = weighting.tested.edges.chi2(start) / unit
        if not len(missed := fresh[chi2[fresh] > GATE]):
            return True
        if self._judge.is_near_rejected(poses):
            return False
        added = weighting.tested.edges.chi2(part.poses).sum() / unit - chi2[~self._fresh].sum()
        if is_near_miss(chi2[fresh], added):
            return True
        kept, log = ~self._fresh, StageLog()
        estimator, estimate = weighting.estimator(kept, log), Estimate(start, np.nan, True)
        before = InlierSet(weighting, kept, estimator, estimate, log)
        return bool(verdicts(before, missed, len(self._judge.left_out))[1].all())

    def _is_unusual(self, part: Neighbourhood, sizes: np.ndarray) -> bool:
        """Whether the result might change what a whole solve has learned, or warned of."""
        edges, tails, errors, out = self._edges, self._tails, part.chi2 * self._factors, sizes > 1
        if not tails.name and (errors > self._knees / 2)[self._fresh].any():
            return True
        if (
            edges.has_readings
            and tails.calm
            and not self._reweighting.is_calm(errors, tails.scales)
        ):
            return True
        latest = np.flatnonzero(edges.readings)[-2 * STREAK - np.count_nonzero(self.new) :]
        return bool(out[edges.chain].any() or np.count_nonzero(out[latest]) >= STREAK)


def with_readings(findings: Findings, readings: Pages) -> Findings:
    """The findings of a whole solve, with the readings as they have been weighed since."""
    rows = readings.whole()
    others, out = rows[findings.rejected, 2] == 0, np.flatnonzero(rows[:, 2] > 1)
    rejected = np.r_[findings.rejected[others], out]
    order = np.argsort(rejected)
    return findings._replace(
        rejected=rejected[order],
        clusters=np.r_[findings.clusters[others], out][order],
        evidence=np.r_[findings.evidence[others], -np.log(rows[out, 2])][order],
        shares=rows[:, :2].T,
    )
