"""Safeguarded Gauss-Newton on unit dual quaternions, under the full information."""

from __future__ import annotations

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.solver._gauge import Gauge
from dq_slam.solver._iteration import Iteration, can_iterate
from dq_slam.solver._losses import SQUARED, Loss
from dq_slam.solver._problem import Problem

MOST_ITERATIONS, TRIAL_ITERATIONS = 300, 25
# Shares of the cost. The descent ends with a step whose predicted decrease is under the first, if
# the actual decrease agrees, since far less than that is then left. A step whose predicted
# decrease is under the second ends it in any case.
_LAST_STEP, _TOLERANCE = 2e-3, 1e-5
SMALL_GRAPH, _SMALL_TOLERANCE = 500, 1e-10  # with so few edges, more steps cost nothing
# An old factor is reused for a step whose predicted decrease is under this share of the cost, and
# under this share of the last step's.
_OLD_FACTOR_SHARE, _OLD_FACTOR_RATE = 1e-3, 0.2
_UPHILL_STEPS = 2  # full steps that may go uphill: the next usually mends their second-order error


class _Retraction(Enum):
    """How poses follow a step. The ways differ in second order, which a long step makes large."""

    LINE = auto()  # each along a straight line: best where loops are large
    TREE = auto()  # each carried by its neighbour: best where a long run swings round
    SCREW = auto()  # each along a screw: best where a stiff part turns


class Point(NamedTuple):
    """Poses, with the cost and its gradient there."""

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
        self._iterates = not loss.name and can_iterate(problem, gauge)
        self._iteration: Iteration | None = None
        self._predicted = np.inf  # the decrease that the last step predicted
        self._uphill_steps = _UPHILL_STEPS
        self._retraction = _Retraction.LINE  # the last that did best
        self._best_step: np.ndarray | None = None  # the full step from `best`, during uphill steps

    def step(self) -> bool:
        """Take one step, and say whether the descent is over."""
        here = self._here
        if self._factor and here is self.best and self._predicted < 10 * here.cost:
            step = self._problem.edges.solve_with_old_factor(
                self._factor, self._factored_at, here.poses, here.gradient
            )
            predicted = _dot(step, here.gradient)
            if predicted <= self._negligible(_LAST_STEP) and self._finish(step, predicted):
                return True
            if predicted < min(_OLD_FACTOR_SHARE * here.cost, _OLD_FACTOR_RATE * self._predicted):
                self._predicted = predicted
                if self._accept(self._move(here, step, 1.0, self._retraction)):
                    return False
        return self._fresh_step()

    def _solve(self, here: Point) -> np.ndarray:
        """The Gauss-Newton step: by iteration, and by the block factor once that has failed."""
        problem = self._problem
        hessian = problem.edges.hessian(here.poses, here.weights)
        if self._iterates:
            self._iteration = self._iteration or Iteration(problem, self._gauge)
            step = self._iteration.step(here.poses, hessian, here.gradient, self._negligible())
            if step is not None:
                return step
            self._iterates = False
        self._gauge.hold(here.poses, hessian[0])
        self._factor, self._factored_at = self._factor or problem.cholesky(problem.axes), here.poses
        self._factor.factor(*hessian)
        del hessian  # as large as the factor, at a million poses
        return self._factor.solve(here.gradient)

    def _fresh_step(self) -> bool:
        here = self._here
        step = self._solve(here)
        self._predicted = _dot(step, here.gradient)
        if here is self.best:
            if self._predicted <= self._negligible(_LAST_STEP) and self._finish(
                step, self._predicted
            ):
                return True
            self._best_step = step
        trial = self._move(here, step, 1.0, self._retraction)
        for retraction in [
            retraction for retraction in _Retraction if retraction is not self._retraction
        ]:
            if (
                trial.cost
                > max(here.cost - self._predicted * 0.9, here.cost / 2)
                > self.best.cost / 2
            ):
                other = self._move(here, step, 1.0, retraction)
                if other.cost < trial.cost:
                    trial, self._retraction = other, retraction
        if trial.cost < self.best.cost - self._negligible() and self._accept(trial):
            self._uphill_steps = self._uphill_steps and _UPHILL_STEPS
            return False
        if self._uphill_steps and np.isfinite(trial.cost) and trial.cost > 1.01 * self.best.cost:
            self._uphill_steps -= 1
            self._here = trial
            return False
        self._uphill_steps = 0
        return self._backtrack()

    def _backtrack(self) -> bool:
        """Go back to the best point and shorten its step until the cost falls."""
        start, step = self.best, self._best_step
        assert step is not None
        self._here, self._predicted = start, np.inf
        for length in 0.5 ** np.arange(1, 30):
            gained = [
                self._accept(self._move(start, step, length, retraction))
                for retraction in _Retraction
            ]
            if any(gained):
                return start.cost - self.best.cost <= 0.01 * self._negligible()
        return True

    def _finish(self, step: np.ndarray, predicted: float) -> bool:
        """Take a last step, unless its decrease matters and is not the predicted one."""
        poses = self._retract(self.best.poses, step, 1.0, self._retraction)
        chi2 = self._problem.edges.chi2(poses)
        last = self.best._replace(poses=poses, cost=self._loss.cost(chi2), chi2=chi2)
        if (
            predicted > self._negligible()
            and abs(self.best.cost - last.cost - predicted) > predicted / 10
        ):
            return False
        self._accept(last)
        return True

    def _negligible(self, share: float = _TOLERANCE) -> float:
        small = len(self._problem.source) < SMALL_GRAPH
        return (_SMALL_TOLERANCE if small else share) * self.best.cost + self.rounding

    def _accept(self, trial: Point) -> bool:
        if trial.cost < self.best.cost:
            self.best = self._here = trial
        return trial is self.best

    def _move(
        self, start: Point, step: np.ndarray, length: float, retraction: _Retraction
    ) -> Point:
        return self._evaluate(self._retract(start.poses, step, length, retraction))

    def _retract(
        self, poses: np.ndarray, step: np.ndarray, length: float, retraction: _Retraction
    ) -> np.ndarray:
        edges, gauge = self._problem.edges, self._gauge
        if retraction is not _Retraction.TREE:
            return edges.retract(poses, step, -length, retraction is _Retraction.SCREW)
        if len(self._problem.position_only):  # a point has no rotation to carry a pose with
            edges = self._problem.select(self._problem.weights[1] > 0).edges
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
