"""The random problems of Cui and Qi's experiments, and their error measures."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

import dq_slam
from dq_slam.algebra import conjugate, from_pose, multiply, norm, project_unit, to_pose
from dq_slam.linalg import laplacian


def formation(size: int, random: np.random.Generator) -> np.ndarray:
    """(n, 8) unit dual quaternions: standard normal components, projected."""
    return project_unit(random.standard_normal((size, 8)))


def circle(size: int) -> np.ndarray:
    """(n, 2) the edges of a directed circle."""
    return np.c_[:size, np.roll(np.arange(size), -1)]


def circle_spectrum(size: int) -> np.ndarray:
    """(n, 2) the eigenvalues 2 - 2 cos(2 pi k / n) of a circle's Laplacian, descending."""
    return np.outer(np.sort(2 - 2 * np.cos(2 * np.pi * np.arange(size) / size))[::-1], [1, 0])


def directed_edges(size: int, percent: int, random: np.random.Generator) -> np.ndarray:
    """(m, 2) distinct ordered pairs, where m is that share of n^2."""
    pairs = np.argwhere(~np.eye(size, dtype=bool))
    return random.choice(pairs, math.ceil(percent * size * size / 100), replace=False)


def undirected_edges(size: int, percent: int, random: np.random.Generator) -> np.ndarray:
    """Distinct pairs that fill that share of n^2 when each is counted both ways."""
    pairs = np.transpose(np.triu_indices(size, 1))
    return random.choice(pairs, math.ceil(percent * size * size / 200), replace=False)


def random_laplacian(size: int, percent: int, random: np.random.Generator) -> np.ndarray:
    """(n, n, 8) a matrix of Table 2."""
    return laplacian(formation(size, random), undirected_edges(size, percent, random))


def outer(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(n, n, 8) a b*."""
    return multiply(a[:, None], conjugate(b))


class Slam(NamedTuple):
    """Entries of x x* + N, from which to find x."""

    truth: np.ndarray  # (n, 8) x
    edges: np.ndarray  # (m, 2)
    measured: np.ndarray  # (m, 8), not unit where there is noise

    @classmethod
    def draw(cls, size: int, edges: np.ndarray, noise: float, random: np.random.Generator) -> Slam:
        """N is normal in every component, and `noise` times as large as x x* in the F^R-norm."""
        truth = formation(size, random)
        exact, error = outer(truth, truth), random.standard_normal((size, size, 8))
        noisy = exact + noise * norm(exact, "FR") / norm(error, "FR") * error
        return cls(truth, edges, noisy[edges[:, 0], edges[:, 1]])

    @property
    def connected(self) -> bool:
        """Whether the edges determine x x*."""
        links = coo_matrix((np.ones(len(self.edges)), self.edges.T), (len(self.truth),) * 2)
        return connected_components(links, directed=False)[0] == 1

    def errors(self, y: np.ndarray, matrix: np.ndarray) -> tuple[float, float]:
        """e_x of a vector and e_Q of a matrix."""
        x, exact = _aligned(self.truth), outer(self.truth, self.truth)
        e_x = norm(_aligned(y) - x, "2R") / norm(x, "2R")
        return float(e_x), float(norm(exact - matrix, "FR") / norm(exact, "FR"))

    def default_solver_errors(self) -> tuple[float, float]:
        """e_x and e_Q of `dq_slam.solve`, for a connected graph.

        It takes and gives poses, which have no sign, so each result gets the sign of the truth.
        """
        graph = dq_slam.Graph.from_edges(*self.edges.T.tolist(), to_pose(self.measured))
        y = _aligned(conjugate(from_pose(dq_slam.solve(graph).poses)))
        y[(y * _aligned(self.truth))[:, :4].sum(axis=1) < 0] *= -1
        return self.errors(y, outer(y, y))


def _aligned(x: np.ndarray) -> np.ndarray:
    """Turn the first entry real. The paper takes the largest, but the truth's are all unit."""
    return multiply(x, conjugate(project_unit(x[0])))
