"""Weigh and test new edges within their neighbourhood, by what the last whole solve learned."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam.graph import EdgeClass, Graph, PagedRows, Pages, Rows, classify_priors
from dq_slam.robust._inliers import Weighting
from dq_slam.robust._measurements import HEIGHT, Measurements
from dq_slam.robust._objective import FAINT, GATE, STREAK
from dq_slam.robust._online import Decisions, final_knees, review_room
from dq_slam.robust._reweighting import Reweighting
from dq_slam.solver import Anchors, Findings, Loss, Neighbourhood, Problem, StageLog, split_heights

_NO_ANCHORS = Anchors(None, np.empty(0, np.intp), 0)
_NONE = np.empty(0, np.intp)


class Judged(NamedTuple):
    """The decisions of a whole solve, and the k edges that they are about."""

    decisions: Decisions
    ids: np.ndarray  # (k,) rising; a fix shares its id with its height
    classes: np.ndarray  # (k,)
    chain: np.ndarray  # (k,)


class Judge:
    """Follows the edges since a whole solve. Whatever raises a doubt is left to the next one.

    Attributes:
        is_sure: Whether it can go on from those decisions at all.
        left_out: The ids of the rejected closures.
        readings: (m, 3) each edge's share, its height's, and its size if it is a reading, or else 0.
            None if the graph has no readings.
    """

    def __init__(self, judged: Judged, graph: Graph, findings: Findings) -> None:
        (_, choice, weights), ids, classes, chain = judged
        self.decisions, self._room = judged.decisions, review_room(judged.decisions, chain)
        count, own = len(graph.source), np.diff(ids, prepend=-1) > 0
        self.is_sure = self._room > 0
        self.left_out = ids[~choice.kept & ~chain]
        table = np.zeros((count, 3), np.int8)  # the class, whether on the chain, whether overruled
        table[:, 1] = True  # the edges since that solve have placed poses
        table[ids[own]] = np.array([classes, chain, chain & self.decisions.rejected]).T[own]
        self._table = Rows(3, dtype=np.int8)
        self._table.extend(table)
        self._tags = set(graph.target[ids[classes == EdgeClass.SIGHTING]].tolist())
        self._suspects = np.r_[graph.source[self.left_out], graph.target[self.left_out]]
        self.readings: PagedRows | None = None
        if (classes > EdgeClass.CLOSURE).any():
            rows = np.tile([1.0, 1, 0], (count, 1))
            rows[: findings.shares.shape[1], :2] = findings.shares.T
            rows[ids[own], 2] = (weights.sizes.clip(FAINT) * (classes > EdgeClass.CLOSURE))[own]
            self.readings = PagedRows(rows)

    def add(self, new: Problem, closing: np.ndarray) -> bool:
        """Class the next edges, of which a mask placed no pose. Return False if a review is due."""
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
            self.readings.extend(np.tile([1.0, 1, 0], (len(closing), 1)))
        return self._room > 0 and bool(self.readings or table[:, 0].max() <= EdgeClass.CLOSURE)

    def case(
        self, problem: Problem, ids: np.ndarray, trusted: np.ndarray, first: int
    ) -> Case | None:
        """The edges of a neighbourhood, whose ids from `first` on are new; None if some slipped."""
        problem, origin, heights = split_heights(problem)
        classes, chain, overruled = self._table.view()[ids := ids[origin]].T
        if overruled.any():
            return None
        classes[heights] = HEIGHT
        edges = Measurements(problem, classes, trusted[origin], _NO_ANCHORS, problem.size)
        vars(edges).update(chain=chain > 0, has_readings=bool(self.readings))
        return Case(self, edges, ids, ids >= first)

    def is_near_rejected(self, poses: np.ndarray) -> bool:
        """Whether a rejected closure ends at one of these poses."""
        return bool(len(self._suspects) and np.isin(self._suspects, poses).any())


class Case:
    """One neighbourhood's k edges.

    Attributes:
        problem: Those edges, with each fix's height apart.
        new: (k,) a mask of the new ones.
    """

    def __init__(self, judge: Judge, edges: Measurements, ids: np.ndarray, new: np.ndarray) -> None:
        self._judge, self._edges, self._ids = judge, edges, ids
        self.problem, self.new, self._fresh = edges.problem, new, new & edges.closures
        _, choice, weights = judge.decisions
        self._noise, self._tails = choice.noise, weights.tails
        self._factors, self._knees = (
            self._noise.factors(edges),
            final_knees(edges, choice.noise, weights.tails),
        )

    def first_loss(self, chi2: np.ndarray) -> Loss:
        """The loss to solve by first, in which no new edge is left out or is a doubted closure."""
        loss = self._loss(chi2, ~self.new)[0]
        return loss._replace(knee=np.where(self._fresh, np.inf, loss.knee))

    def settle(
        self, part: Neighbourhood, poses: np.ndarray, loss: Loss, tolerance: float
    ) -> float | None:
        """Solve and test the new edges. Return the change in chi2, or None if any is in doubt.

        `poses` are the neighbourhood's indices in the whole graph.
        """
        start, before = part.poses, part.chi2
        if not part.descend(loss, tolerance) or not self._admits(start, part.poses, poses):
            return None
        final, sizes, wider = self._loss(part.chi2, np.True_)
        if (final.weights(part.chi2) != loss.weights(part.chi2)).any():
            if not part.descend(final, tolerance):
                return None
        if self._is_unusual(part.chi2, sizes):
            return None
        if not (readings := self._judge.readings):
            return float(part.chi2.sum() - before[~self.new].sum())
        ids, edges, old = self._ids, self._edges, readings.view()[self._ids]
        rows, own = old.copy(), np.diff(ids, prepend=-1) > 0
        first = np.searchsorted(ids, ids)
        shares = np.where(edges.closures, 1, final.weights(part.chi2) / (wider * self._factors))
        rows[first, (edges.classes == HEIGHT).astype(int)] = shares
        rows[:, 2] = (sizes.clip(FAINT) * edges.readings)[first]
        readings.overwrite(ids[own], rows[own])
        return float(part.chi2 @ (rows[:, 2] <= 1) - before @ ((old[:, 2] <= 1) & ~self.new))

    def _loss(
        self, chi2: np.ndarray, leave_out: np.ndarray | np.bool_
    ) -> tuple[Loss, np.ndarray, np.ndarray | float]:
        """Also each edge's size, and what its knee is widened by."""
        if not self._edges.has_readings:
            knees = np.where(self._edges.trusted, np.inf, self._knees)
            return (
                Loss(self._tails.name or "tail", knees, self._factors),
                chi2 * self._factors / (GATE * knees),
                1.0,
            )
        weighing = Reweighting(self._edges, self._knees, StageLog())
        loss, sizes, wider = weighing.loss(chi2 * self._factors, self._tails, leave_out)
        return loss._replace(factor=loss.factor * self._factors, group=None), sizes, wider

    def _admits(self, start: np.ndarray, solved: np.ndarray, poses: np.ndarray) -> bool:
        """Whether the new closures fit the map, or narrowly miss it and add little to its chi2."""
        if not self._fresh.any():
            return True
        tested = Weighting(self._edges, self._noise, _NONE).tested.edges
        unit, chi2 = self._noise.level * self.problem.axes, tested.chi2(start)
        if (worst := chi2[self._fresh].max() / unit) <= GATE:
            return True
        added = (tested.chi2(solved).sum() - chi2[~self.new].sum()) / unit
        is_near = worst < GATE**3 and added < GATE + np.count_nonzero(self._fresh)
        return is_near and not self._judge.is_near_rejected(poses)

    def _is_unusual(self, chi2: np.ndarray, sizes: np.ndarray) -> bool:
        """Whether the result might change what a whole solve has learned, or warned of."""
        edges, tails, out = self._edges, self._tails, sizes > 1
        if not tails.name and (chi2 * self._factors > self._knees / 2)[self._fresh].any():
            return True
        if not edges.has_readings:
            return bool(out.any())
        weighing = Reweighting(edges, self._knees, StageLog())
        if tails.calm and not weighing.is_calm(chi2 * self._factors, tails.scales):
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
