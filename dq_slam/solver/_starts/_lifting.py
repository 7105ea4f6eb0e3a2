"""Starts for graphs whose loops are so noisy that a whole turn may be lost round one.

Rotations alone cannot say how often such a loop winds, and no descent can change the count. So
the poses get a spare dimension, through which a loop can unwind, and translations have a say.
Each pose is a matrix [Y t] with more rows than space has dimensions, and orthonormal columns in Y
(in the plane: two complex rows). The cost is that of the chordal relaxation.
"""

from __future__ import annotations

import numpy as np

from dq_slam.solver._problem import Problem
from dq_slam.solver._starts._chordal import frames, motions, normal_blocks

_STAGES, _STEPS = 6, 8
_LAST_PENALTY = 0.1  # of a pose's degree
_MOMENTUM = 0.8
_NUDGE = 0.3  # the size of a given start's random spare rows


class Lifting:
    """Alternates a linear solve with a projection, under a growing penalty on their gap."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._turns = 2 if problem.planar else 3  # a row has 4 entries: so many of Y, the rest of t
        translation, rotation = problem.weights
        rotation = rotation if problem.planar else rotation / 2
        weights = np.column_stack([rotation] * self._turns + [translation] * (4 - self._turns))
        self._diagonal, self._off = normal_blocks(problem, self._frames(problem.measured), weights)
        self._diagonal[problem.roots, self._turns :, self._turns :] *= 2  # pins each component
        self._degrees = problem.edges.degrees(rotation).clip(1e-300)[:, None, None]
        self._factor = problem.cholesky(4)

    def relax(self, poses: np.ndarray | None, penalty: float, seed: int) -> np.ndarray:
        """New (n, 8) poses, from given or random ones. A low first penalty forgets more."""
        problem, turns = self._problem, self._turns
        height, given = (2, 1) if problem.planar else (4, 3)
        rows = np.random.default_rng(seed).normal(size=(problem.size, height, turns))
        if poses is not None:
            rows *= _NUDGE
            rows[:, :given] = self._frames(poses)[:, :given, :turns]
        now = last = self._project(rows)
        wish = np.zeros((height, problem.size, 4))
        for weight in np.geomspace(penalty, _LAST_PENALTY, _STAGES):
            pull = weight * self._degrees
            self._factor.factor(self._diagonal + pull * np.diag(np.arange(4) < turns), self._off)
            for _ in range(_STEPS):
                wish[:, :, :turns] = (pull * (now + _MOMENTUM * (now - last))).swapaxes(0, 1)
                solved = np.stack([self._factor.solve(row) for row in wish], axis=1)
                now, last = self._project(solved[:, :, :turns]), now
        return self._round(now, solved[:, :, turns:])

    def _frames(self, poses: np.ndarray) -> np.ndarray:
        """(n, 4, 4) matrices that carry a row from a source to its target."""
        if not self._problem.planar:
            return frames(poses, 3)
        flat, result = frames(poses, 2), np.tile(np.eye(4), (len(poses), 1, 1))
        for column, (x, y) in (0, flat[:, :2, 0].T), (2, flat[:, :2, 2].T):
            result[:, :2, column : column + 2] = np.array([[x, y], [-y, x]]).transpose(2, 0, 1)
        return result

    def _project(self, rows: np.ndarray) -> np.ndarray:
        if self._problem.planar:
            return rows / np.sqrt(np.einsum("nij,nij->n", rows, rows)).clip(1e-300)[:, None, None]
        values, basis = np.linalg.eigh(rows.swapaxes(1, 2) @ rows)
        values = np.maximum(values, 1e-12 * values[:, -1:] + 1e-300)
        return rows @ (basis / np.sqrt(values)[:, None, :]) @ basis.swapaxes(1, 2)

    def _round(self, turn: np.ndarray, place: np.ndarray) -> np.ndarray:
        """Drop the dimension that the poses use least."""
        if self._problem.planar:
            turn, place = (part[:, :, 0] + 1j * part[:, :, 1] for part in (turn, place))
            main = np.linalg.eigh(turn.conj().T @ turn)[1][:, -1]
            z, t = turn @ main, place @ main
            rotations = np.array([[z.real, -z.imag], [z.imag, z.real]]).transpose(2, 0, 1)
            return motions(rotations, np.column_stack([t.real, t.imag]))
        main = np.linalg.eigh(np.einsum("nik,njk->ij", turn, turn))[1][:, 1:].T
        if np.median(np.linalg.det(main @ turn)) < 0:
            main[0] *= -1
        return motions(main @ turn, (main @ place)[:, :, 0])
