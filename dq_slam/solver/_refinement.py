"""Safeguarded Gauss-Newton on unit dual quaternions, under the full information."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.solver._gauge import Gauge
from dq_slam.solver._losses import SQUARED, Loss
from dq_slam.solver._problem import Problem

MOST_ITERATIONS, TRIAL_ITERATIONS = 300, 25
# Shares of the cost. A step that promises under the first is the last, if it keeps its promise,
# which leaves far less than that. One that promises under the second is the last in any case.
_LAST_STEP, _TOLERANCE = 2e-3, 1e-5
_SMALL_GRAPH, _SMALL_TOLERANCE = 500, 1e-10  # with so few edges, more steps cost nothing
_STALE_REACH = 1e-3  # an old factor is trusted with steps that promise less than this share
_STALE_RATE = 0.2  # and only while each promises this much less than the last
_LEAPS = 2  # full steps that may go uphill: the next usually mends their second-order error


class _Path(Enum):
    """How poses follow a step. The ways differ in second order, which a long step makes large."""

    LINE = auto()  # each along a straight line: best where loops are large
    TREE = auto()  # each carried by its neighbour: best where a long run swings round
    SCREW = auto()  # each along a screw: best where a stiff part turns


class Point(NamedTuple):
    """Poses, with what the edges say of them."""

    poses: np.ndarray
    cost: float
    chi2: np.ndarray  # (m,)
    weights: np.ndarray | None
    gradient: np.ndarray


class Refinement(NamedTuple):
    """Where the refinement ended."""

    poses: np.ndarray
    chi2: np.ndarray  # (m,)
    cost: float
    iterations: int
    converged: bool


def refine(
    problem: Problem,
    gauge: Gauge,
    poses: np.ndarray,
    loss: Loss = SQUARED,
    most: int = MOST_ITERATIONS,
) -> Refinement:
    """Descend from (n, 8) poses to the nearest minimum. The cost never ends higher."""
    descent = _Descent(problem, gauge, loss, poses)
    iterations, converged = 0, descent.best.cost <= descent.rounding
    while not converged and iterations < most:
        iterations += 1
        converged = descent.step()
        problem.options.progress("refinement", iterations)
    best = descent.best
    return Refinement(best.poses, best.chi2, best.cost, iterations, converged)


def rounding_cost(problem: Problem, poses: np.ndarray) -> float:
    """The chi2 that rounding alone causes, which grows with the distance from the origin."""
    translation, rotation = problem.precisions.sum(axis=1)
    extent = 2 * max(poses.max(), -poses.min())
    return float((translation * extent**2 + rotation) * 1e-30)


class _Descent:
    """The state of one refinement: the best point so far, and the newest factor."""

    def __init__(self, problem: Problem, gauge: Gauge, loss: Loss, poses: np.ndarray) -> None:
        self._problem, self._gauge, self._loss = problem, gauge, loss
        self.rounding = rounding_cost(problem, poses)
        self.best = self._here = self._evaluate(poses)
        self._factor: kernels.Cholesky | None = None
        self._factored_at = poses
        self._promise = np.inf  # the decrease that the last step predicted
        self._leaps = _LEAPS
        self._path = _Path.LINE  # the last that did best
        self._best_step: np.ndarray | None = None  # the full step from `best`, while leaping

    def step(self) -> bool:
        """Take one step, and say whether the descent is over."""
        here = self._here
        if self._factor and here is self.best and self._promise < 10 * here.cost:
            step = self._problem.edges.solve_stale(
                self._factor, self._factored_at, here.poses, here.gradient
            )
            promise = _dot(step, here.gradient)
            if promise <= self._enough(_LAST_STEP) and self._finish(step, promise):
                return True
            if promise < min(_STALE_REACH * here.cost, _STALE_RATE * self._promise):
                self._promise = promise
                if self._accept(self._move(here, step, 1.0, self._path)):
                    return False
        return self._fresh_step()

    def _fresh_step(self) -> bool:
        here = self._here
        diagonal, off = self._problem.edges.hessian(here.poses, here.weights)
        self._gauge.hold(here.poses, diagonal)
        self._factor = self._factor or self._problem.cholesky(self._problem.axes)
        self._factor.factor(diagonal, off)
        del diagonal, off  # as large as the factor, at a million poses
        self._factored_at = here.poses
        step = self._factor.solve(here.gradient)
        self._promise = _dot(step, here.gradient)
        if here is self.best:
            if self._promise <= self._enough(_LAST_STEP) and self._finish(step, self._promise):
                return True
            self._best_step = step
        trial = self._move(here, step, 1.0, self._path)
        for path in [path for path in _Path if path is not self._path]:
            if (
                trial.cost
                > max(here.cost - self._promise * 0.9, here.cost / 2)
                > self.best.cost / 2
            ):
                other = self._move(here, step, 1.0, path)
                if other.cost < trial.cost:
                    trial, self._path = other, path
        if trial.cost < self.best.cost - self._enough() and self._accept(trial):
            self._leaps = self._leaps and _LEAPS
            return False
        if self._leaps and np.isfinite(trial.cost) and trial.cost > 1.01 * self.best.cost:
            self._leaps -= 1
            self._here = trial
            return False
        self._leaps = 0
        return self._backtrack()

    def _backtrack(self) -> bool:
        """Go back to the best point and shorten its step until the cost falls."""
        start, step = self.best, self._best_step
        assert step is not None
        self._here, self._promise = start, np.inf
        for length in 0.5 ** np.arange(1, 30):
            gained = [self._accept(self._move(start, step, length, path)) for path in _Path]
            if any(gained):
                return start.cost - self.best.cost <= 0.01 * self._enough()
        return True

    def _finish(self, step: np.ndarray, promise: float) -> bool:
        """Take a last step, unless it falls short of a promise that matters."""
        poses = self._retract(self.best.poses, step, 1.0, self._path)
        chi2 = self._problem.edges.chi2(poses)
        last = self.best._replace(poses=poses, cost=self._loss.cost(chi2), chi2=chi2)
        if promise > self._enough() and abs(self.best.cost - last.cost - promise) > promise / 10:
            return False
        self._accept(last)
        return True

    def _enough(self, share: float = _TOLERANCE) -> float:
        small = len(self._problem.source) < _SMALL_GRAPH
        return (_SMALL_TOLERANCE if small else share) * self.best.cost + self.rounding

    def _accept(self, trial: Point) -> bool:
        if trial.cost < self.best.cost:
            self.best = self._here = trial
        return trial is self.best

    def _move(self, start: Point, step: np.ndarray, length: float, path: _Path) -> Point:
        return self._evaluate(self._retract(start.poses, step, length, path))

    def _retract(
        self, poses: np.ndarray, step: np.ndarray, length: float, path: _Path
    ) -> np.ndarray:
        edges, gauge = self._problem.edges, self._gauge
        if path is not _Path.TREE:
            return edges.retract(poses, step, -length, path is _Path.SCREW)
        moved = edges.retract_along_tree(poses, step, -length, gauge.anchors)
        moved[gauge.held] = poses[gauge.held]
        return moved

    def _evaluate(self, poses: np.ndarray) -> Point:
        edges, loss = self._problem.edges, self._loss
        weights = loss.weights(edges.chi2(poses)) if loss.name else None
        chi2, gradient = edges.gradient(poses, weights)
        return Point(poses, loss.cost(chi2), chi2, weights, gradient)


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.einsum("ij,ij", a, b))  # BLAS would wake its threads
