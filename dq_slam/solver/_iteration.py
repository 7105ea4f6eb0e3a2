"""Gauss-Newton steps by conjugate gradients, preconditioned by the completion's Laplacians."""

from __future__ import annotations

import numpy as np

from dq_slam import kernels
from dq_slam.solver._gauge import Gauge
from dq_slam.solver._problem import Problem

# The share of each pose's lever-arm term that the rotations' Laplacian takes. On a tree the
# translations cancel all of that term, and the more loops there are, the less.
_LEVER_SHARE = 0.1
_ANISOTROPY = (
    30.0  # of the information between axes, beyond which hundreds of iterations are needed
)
_SHARE = 3e-3  # of the decrease so far: a step is good enough when the iteration adds less


def can_iterate(problem: Problem, gauge: Gauge) -> bool:
    """Whether the block factor is dear, and two Laplacians are a fair picture of the edges."""
    if (
        not problem.affordable_iterations
        or len(problem.priors)
        or len(gauge.held) > len(gauge.anchors)
    ):
        return False
    sample = problem.information[:: 1 + len(problem.source) // 100]
    shifts = np.einsum("mii->mi", sample)[:, : 2 if problem.planar else 3]
    return bool(np.median(shifts.max(axis=1) - _ANISOTROPY * shifts.min(axis=1)) < 0)


class Iteration:
    """Solves for steps until one needs more work than the block factor would have.

    No pose is held meanwhile: a turn of the whole map about one would be the slowest to converge.
    """

    def __init__(self, problem: Problem, gauge: Gauge) -> None:
        self._problem, self._anchors = problem, gauge.anchors
        dual = problem.measured[:, 4:]
        levers = 4 * problem.weights[0] * np.einsum("mi,mi->m", dual, dual)
        ground = _LEVER_SHARE * np.bincount(problem.source, levers, problem.size)
        ground[problem.roots] += problem.weights[1].mean() * (ground[problem.roots] == 0)
        self._rotations = problem.factor_laplacian(1, problem.roots[:0], ground)

    def step(
        self,
        poses: np.ndarray,
        hessian: tuple[np.ndarray, np.ndarray],
        gradient: np.ndarray,
        least: float,
    ) -> np.ndarray | None:
        """The (n, k) step, to within about `least` of its decrease; or None."""
        problem = self._problem
        laplacians = problem.laplacian(0), self._rotations, problem.weights[0]
        step, taken = problem.edges.conjugate_gradients(
            *laplacians,
            poses,
            *hessian,
            gradient,
            least,
            _SHARE,
            problem.affordable_iterations // 2,
        )
        return self._anchored(poses, step) if taken >= 0 else None

    def _anchored(self, poses: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The step less the rigid motion of each component that moves its anchor."""
        problem, anchors = self._problem, self._anchors
        twists = np.einsum(
            "cij,cj->ci", kernels.adjoints(poses[anchors], problem.planar), step[anchors]
        )
        step = problem.edges.less_rigid_motion(poses, step, twists, problem.component)
        step[anchors] = 0.0
        return step
