"""Solve a part of a solved graph for its new edges, and bound what holding the rest costs."""

from __future__ import annotations

import numpy as np

from dq_slam.solver._losses import Loss
from dq_slam.solver._problem import Problem

_MOST_STEPS = 12
_SLOW = 0.1  # of the last step's predicted decrease: over this, the next gets a fresh factor


class Neighbourhood:
    """Some poses with all their edges, and the rim of other poses that those edges reach.

    Attributes:
        poses: (n, 8), which `descend` replaces.
        chi2: (m,) at those poses.
        steps: How many have been taken.
    """

    def __init__(
        self, problem: Problem, poses: np.ndarray, fixed: np.ndarray, rim: np.ndarray
    ) -> None:
        """`fixed` poses cannot move in the whole graph either. Both are (n,) masks."""
        self._edges, self._fixed, self._rim = problem.edges, fixed, rim
        self.poses, self.chi2, self.steps = poses, problem.edges.chi2(poses), 0
        self._factor, self._factored_at = problem.cholesky(problem.axes), poses

    def doubt(self, loss: Loss, new: np.ndarray) -> float:
        """The most that a whole solve could gain on this one, for the edges of an (m,) mask.

        To hold the rim makes the rest of the graph rigid, and to free it takes the rest away. The
        true optimum's cost lies between those two. It leaves the factor for `descend`.
        """
        weights = loss.weights(self.chi2)
        diagonal, off = self._edges.hessian(self.poses, weights)
        diagonal[self._fixed] = 0.0  # the factorisation pins these
        self._factor.factor(diagonal, off)
        if not self._rim.any():
            return 0.0
        pull = self._edges.gradient(self.poses, weights * new)[1]
        free, diagonal[self._rim] = self._factor.solve(pull), 0.0
        self._factor.factor(diagonal, off)
        return abs(_dot(free - self._factor.solve(pull), pull))

    def descend(self, loss: Loss, tolerance: float) -> bool:
        """Take Gauss-Newton steps until about `tolerance` is left to gain. Say whether that worked.

        What is left after a step is about what its decrease lacks of the predicted one.
        """
        edges, last = self._edges, np.inf
        first = cost = loss.cost(self.chi2)
        for _ in range(_MOST_STEPS):
            poses, weights = self.poses, loss.weights(self.chi2)
            gradient = edges.gradient(poses, weights)[1]
            if poses is self._factored_at:
                step = self._factor.solve(gradient)
            else:
                step = edges.solve_with_old_factor(self._factor, self._factored_at, poses, gradient)
            if (predicted := _dot(step, gradient)) > max(_SLOW * last, tolerance):
                diagonal, off = edges.hessian(poses, weights)
                diagonal[self._fixed | self._rim] = 0.0
                self._factor.factor(diagonal, off)
                self._factored_at, step = poses, self._factor.solve(gradient)
                predicted = _dot(step, gradient)
            self.poses, last = edges.retract(poses, step, -1.0, False), predicted
            self.chi2, self.steps = edges.chi2(self.poses), self.steps + 1
            before, cost = cost, loss.cost(self.chi2)
            if abs(before - cost - predicted) < tolerance:
                return cost < first + tolerance
        return False


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.add.reduce(a * b, None))  # BLAS would wake its threads
