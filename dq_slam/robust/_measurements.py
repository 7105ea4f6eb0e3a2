"""The edges that robust mode chooses among, and what follows from their odometry alone."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.graph import MAP, EdgeClass, axes_of
from dq_slam.robust._objective import MOST_SAMPLES, WINDOW
from dq_slam.solver import CONJUGATE, Anchors, Problem

# Pairs of shares that are spread evenly over the unit square: multiples of the plastic number's.
_PAIRS = np.outer([0.7548776662, 0.5698402910], np.arange(1, 1 + MOST_SAMPLES)) % 1


class Ends(NamedTuple):
    """Each edge's low end, which is the earlier along the odometry, and its high end. All (m,)."""

    high: np.ndarray  # that pose
    flipped: np.ndarray  # whether it is the source
    low_way: np.ndarray  # in windows
    high_way: np.ndarray
    low_run: np.ndarray  # the connected part of the odometry that it is on, or MAP
    high_run: np.ndarray


@dataclass(frozen=True, eq=False)
class Measurements:
    """m edges with their stated information."""

    problem: Problem
    classes: np.ndarray  # (m,) EdgeClass
    trusted: np.ndarray  # (m,) bool
    anchors: Anchors
    pose_count: int  # the rest of the problem's poses are point landmarks

    @cached_property
    def chain(self) -> np.ndarray:
        """(m,) a spanning forest of the odometry. One of its edges is false only by a slip."""
        chain = np.zeros(len(self.classes), dtype=bool)
        chain[self.problem.spanning(np.flatnonzero(self.classes == EdgeClass.ODOMETRY))] = True
        return chain

    @property
    def log_odds_of_no_slip(self) -> float:
        """For one edge of `chain`, if there is one slip in a run."""
        return float(np.log(np.count_nonzero(self.chain) or 1))

    @cached_property
    def odometry(self) -> Problem:
        """The edges of `chain`."""
        return self.problem.select(self.chain)

    @cached_property
    def dead_reckoning(self) -> np.ndarray:
        """(n, 8) the poses by `chain` alone."""
        return self.odometry.edges.initial_poses(np.ones(len(self.odometry.source)))

    @cached_property
    def variances(self) -> np.ndarray:
        """(m, k) each edge's stated variance on each axis, given the others; 0 on a free axis."""
        known = np.einsum("mii->mi", self.problem.information)[:, self.axes]
        return np.divide(1, known, out=np.zeros_like(known), where=known > 0)

    @property
    def axes(self) -> np.ndarray:
        """Which of the six axes the graph has."""
        return axes_of(self.problem.planar)

    @property
    def space(self) -> int:
        """How many of those are of translation."""
        return 2 if self.problem.planar else 3

    @cached_property
    def step(self) -> float:
        """The typical odometry step: half of the way is covered in shorter ones, parked or not."""
        lengths = np.sort(self._lengths)
        covered = np.cumsum(lengths)
        if not len(lengths) or not covered[-1]:
            return 1.0
        return float(lengths[np.searchsorted(covered, covered[-1] / 2)])

    @cached_property
    def along(self) -> np.ndarray:
        """(n + 1, 18) sums along `chain`, as `cycle_errors` takes them. The way is in windows.

        Poses that it does not join are many windows apart. The last row is the map frame's.
        """
        odometry, space = self.odometry, self.space
        variances = self.variances[self.chain]
        sums, values = np.zeros((odometry.size + 1, 18)), np.empty((len(variances), 15))
        sums[:-1, 15:] = kernels.to_poses(self.dead_reckoning)[:, :3]
        at = sums[odometry.target, 15:]
        values[:, 0] = self._lengths / (WINDOW * self.step)
        values[:, 1] = np.einsum("ij->i", variances[:, :space]) / space
        values[:, 2] = np.einsum("ij->i", variances[:, space:]) / (len(self.axes) - space)
        values[:, 3:6] = moment = values[:, 2:3] * at
        values[:, 6:] = np.einsum("ij,ik->ijk", moment, at).reshape(-1, 9)
        sums[:-1, :15] = kernels.sum_along_forest(
            odometry.size, odometry.source, odometry.target, values
        )
        sums[:-1, 0] += (1 + odometry.component) * (sums[:, 0].max() + 2)
        return sums

    @cached_property
    def ends(self) -> Ends:
        """Where each edge lies along `chain`."""
        source, target = self.problem.source, self.problem.target
        way, run = self.along[:, 0].copy(), np.append(self.odometry.component, MAP)
        flipped = way[source] > way[target]
        low, high = np.where(flipped, target, source), np.where(flipped, source, target)
        return Ends(high, flipped, way[low], way[high], run[low], run[high])

    @cached_property
    def window(self) -> np.ndarray:
        """(m,) a number that is equal for edges of one class between the same two windows."""
        low, high = self.ends.low_way.astype(np.int64), self.ends.high_way.astype(np.int64)
        return (low * (high.max(initial=0) + 1) + high) * len(EdgeClass) + self.classes

    @cached_property
    def reach(self) -> np.ndarray:
        """(m,) how far off each edge may be if it is false, on each axis, if the map is no smaller.

        A closure's ends are no further apart than the robot drove between them. A false fix is
        taken to be about a window off. A flipped tag is where it seems, so a step is all for that.
        """
        ends = self.ends
        windows = np.where(self.classes == EdgeClass.CLOSURE, np.inf, 1.0)
        looped = (ends.low_run == ends.high_run) & ~self.chain
        windows[looped] = (ends.high_way - ends.low_way)[looped]
        windows[self.chain] = np.inf
        tags = (self.classes == EdgeClass.SIGHTING) & (self.problem.precisions[1] > 0)
        return np.where(tags, self.step / np.sqrt(self.space), self.metres(windows))

    def metres(self, windows: np.ndarray) -> np.ndarray:
        """How far apart two poses can be on each axis, with so much way, or a window, between."""
        return self.step * WINDOW * np.maximum(windows, 1) / np.sqrt(self.space)

    def spread(self, poses: np.ndarray) -> np.ndarray:
        """(k,) how far off an edge between two random poses is, on each axis: root mean squares.

        On level ground that is little in height, so agreement in height proves nothing.
        """
        ends = poses[(_PAIRS * self.pose_count).astype(np.intp)]
        apart = kernels.to_poses(kernels.multiply(ends[0] * CONJUGATE, ends[1]))
        apart[:, 3:6] *= 2 / np.sinc(np.arccos(apart[:, 6:].clip(max=1)) / np.pi)
        return np.sqrt(np.einsum("ij,ij->j", apart, apart) / len(apart))[self.axes]

    @cached_property
    def _lengths(self) -> np.ndarray:
        dual = self.odometry.measured[:, 4:]
        return 2 * np.sqrt(np.einsum("ij,ij->i", dual, dual))
