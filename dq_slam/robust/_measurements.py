"""The edges that robust mode judges, and what follows from their odometry alone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.graph import EdgeClass, axes_of
from dq_slam.robust._objective import MOST_SAMPLES, WINDOW
from dq_slam.solver import CONJUGATE, Anchors, Problem

HEIGHT = len(EdgeClass)  # one more class, since a fix's height is judged apart from its place
# Pairs of shares that are spread evenly over the unit square: multiples of the plastic number's.
_PAIRS = np.outer([0.7548776662, 0.5698402910], np.arange(1, 1 + MOST_SAMPLES)) % 1


class Ends(NamedTuple):
    """Each edge's earlier end along the odometry, and its later one. A prior has one pose twice."""

    flipped: np.ndarray  # (m,) whether the later is the source
    poses: np.ndarray  # (2, m)
    ways: np.ndarray  # (2, m) along the odometry, in windows
    runs: np.ndarray  # (2, m) the connected parts of the odometry that they are on


@dataclass(frozen=True, eq=False)
class Measurements:
    """m edges with their information."""

    problem: Problem
    classes: np.ndarray  # (m,) EdgeClass, or HEIGHT
    trusted: np.ndarray  # (m,) bool
    anchors: Anchors
    pose_count: int  # the rest of the problem's poses are point landmarks

    def select(self, chosen: np.ndarray) -> Measurements:
        """The edges of an (m,) mask."""
        parts = self.problem.select(chosen), self.classes[chosen], self.trusted[chosen]
        return self if chosen.all() else Measurements(*parts, self.anchors, self.pose_count)

    def scaled(self, factors: np.ndarray) -> Measurements:
        """The same edges, with their information multiplied by (m,) factors."""
        return self if (factors == 1).all() else replace(self, problem=self.problem.scaled(factors))

    def stretched(self, factors: np.ndarray) -> Measurements:
        """The same edges, with their translations multiplied by (m,) factors."""
        measured = self.problem.measured * np.where(np.arange(8) < 4, 1, factors[:, None])
        return replace(self, problem=replace(self.problem, measured=measured))

    @cached_property
    def chain(self) -> np.ndarray:
        """(m,) a spanning forest of the odometry."""
        chain = np.zeros(len(self.classes), dtype=bool)
        chain[self.problem.spanning(np.flatnonzero(self.classes == EdgeClass.ODOMETRY))] = True
        return chain

    @cached_property
    def readings(self) -> np.ndarray:
        """(m,) the fixes, heights, gravity and sightings. Each has a weight of its own."""
        return self.classes > EdgeClass.CLOSURE

    @cached_property
    def has_readings(self) -> bool:
        """Whether the graph has any."""
        return bool(self.readings.any())

    @cached_property
    def closures(self) -> np.ndarray:
        """(m,) the other edges that close a cycle. They are kept or rejected in clusters."""
        return ~self.chain & ~self.readings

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
        """(m, k) each edge's variance on each axis, given the others; 0 on a free axis."""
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
        lengths = np.sort(_lengths(self.odometry))
        covered = np.cumsum(lengths)
        return float(lengths[np.searchsorted(covered, covered[-1] / 2)]) if lengths.any() else 1.0

    @cached_property
    def along(self) -> np.ndarray:
        """(n, 10) sums along `chain`, as `cycle_errors` takes them. Runs lie windows apart."""
        odometry, variances = self.odometry, self.variances[self.chain]
        places = kernels.to_poses(self.dead_reckoning)[:, :3]
        at, turn = places[odometry.target], variances[:, self.space :].mean(axis=1)
        own = _lengths(odometry) / (WINDOW * self.step), variances[:, : self.space].mean(1), turn
        values = np.column_stack([*own, turn[:, None] * at, turn * np.einsum("ij,ij->i", at, at)])
        sums = kernels.sum_along_forest(odometry.size, odometry.source, odometry.target, values)
        sums[:, 0] += odometry.component * (sums[:, 0].max() + 2)
        return np.hstack([sums, places])

    @cached_property
    def ends(self) -> Ends:
        """Where each edge lies along `chain`."""
        source, target, way = self.problem.source, self.problem.target, self.along[:, 0]
        poses = np.array([np.where(source < 0, target, source), target])
        flipped = way[poses[0]] > way[poses[1]]
        poses = np.where(flipped, poses[::-1], poses)
        return Ends(flipped, poses, way[poses], self.odometry.component[poses])

    @cached_property
    def window(self) -> np.ndarray:
        """(m,) a number that is equal for the edges between the same two windows."""
        low, high = self.ends.ways.astype(np.int64)
        return low * (high.max(initial=0) + 1) + high

    def gaps(self, broken: np.ndarray) -> np.ndarray:
        """(m,) labels that join each broken odometry edge to those that nothing tells it from."""
        index, ends = np.arange(len(broken)), np.array([self.problem.source, self.problem.target])
        if not broken.any():
            return index
        free = ~np.isin(ends, ends[:, ~self.chain | self.trusted])
        links = np.nonzero(free)[1], len(index) + ends[free]
        gaps = kernels.label_components(len(index) + self.problem.size, *links)[0][index]
        return np.where(np.isin(gaps, gaps[broken]), gaps, len(index) + index)

    def spread(self, poses: np.ndarray) -> np.ndarray:
        """(k,) how far two random poses are apart on each axis, and so a false closure is off.

        On level ground that is little in height, so agreement in height proves nothing.
        """
        ends = poses[(_PAIRS * self.pose_count).astype(np.intp)]
        apart = kernels.to_poses(kernels.multiply(ends[0] * CONJUGATE, ends[1]))
        apart[:, 3:6] *= 2 / np.sinc(np.arccos(apart[:, 6:].clip(max=1)) / np.pi)
        return np.sqrt(np.einsum("ij,ij->j", apart, apart) / len(apart))[self.axes]

    def within(self, spread: np.ndarray, windows: np.ndarray) -> np.ndarray:
        """(K, k) a spread, but no further than the robot drives in (K,) windows, or in one."""
        driven = self.step * WINDOW * np.maximum(windows[:, None], 1) / np.sqrt(self.space)
        return np.minimum(spread, np.where(self.axes < 3, driven, np.inf))


def _lengths(problem: Problem) -> np.ndarray:
    return 2 * np.sqrt(np.einsum("ij,ij->i", problem.measured[:, 4:], problem.measured[:, 4:]))
