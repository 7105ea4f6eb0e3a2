"""Solve a part of a solved graph for its new edges, and bound what holding the rest costs."""

from __future__ import annotations

import numpy as np

from dq_slam.solver._losses import Loss
from dq_slam.solver._problem import Problem
from dq_slam.solver._refinement import dot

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
        weights, gains = loss.weights(self.chi2), []
        diagonal, off = self._edges.hessian(self.poses, weights)
        pull = self._edges.gradient(self.poses, weights * new)[1]
        for held in (self._fixed, self._rim) if self._rim.any() else (self._fixed,):
            diagonal[held] = 0.0  # the factorisation pins these
            self._factor.factor(diagonal, off)
            gains.append(dot(self._factor.solve(pull), pull))
        return abs(gains[0] - gains[-1])

    def descend(self, loss: Loss, tolerance: float) -> bool:
        """Take Gauss-Newton steps until one gains under `tolerance`. Return False if they fail."""
        edges, cost, last = self._edges, loss.cost(self.chi2), np.inf
        for _ in range(_MOST_STEPS):
            weights = loss.weights(self.chi2)
            gradient = edges.gradient(self.poses, weights)[1]
            step = edges.solve_with_old_factor(
                self._factor, self._factored_at, self.poses, gradient
            )
            if (predicted := dot(step, gradient)) > max(_SLOW * last, tolerance):
                diagonal, off = edges.hessian(self.poses, weights)
                diagonal[self._fixed | self._rim] = 0.0
                self._factor.factor(diagonal, off)
                self._factored_at, step = self.poses, self._factor.solve(gradient)
                predicted = dot(step, gradient)
            self.poses, last = edges.retract(self.poses, step, -1.0, False), predicted
            self.chi2, self.steps = edges.chi2(self.poses), self.steps + 1
            if predicted < tolerance:
                return loss.cost(self.chi2) < cost + tolerance
        return False
