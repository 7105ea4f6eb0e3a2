"""One simulated run, and the graph of what its sensors measure."""

from __future__ import annotations

import numpy as np

from dq_slam.algebra import between, compose
from dq_slam.graph import MAP, Graph
from dq_slam.simulation._graphs import motions, patrol

UTM = np.array([412_000.0, 5_310_000, 0])
_BLOCKS = 3


class Run:
    """A robot's true poses, by default a patrol's, and the edges that it has measured so far."""

    def __init__(self, seed: int, planar: bool, size: int = 500) -> None:
        self.rng, self.planar = np.random.default_rng(seed), planar
        self.truth = patrol(size, _BLOCKS, self.rng)
        self._parts: list[list[np.ndarray]] = []

    def measure(self, exact: np.ndarray, stddev: np.ndarray) -> np.ndarray:
        """(k, 7) poses with noise."""
        sizes = np.nan_to_num(stddev, posinf=0) * ([1, 1, 0, 0, 0, 1] if self.planar else 1)
        return compose(exact, motions(self.rng.normal(size=(len(exact), 6)) * sizes))

    def add(
        self,
        source: np.ndarray,
        target: np.ndarray,
        measured: np.ndarray,
        stated: np.ndarray,
        false: np.ndarray | bool = False,
    ) -> None:
        """Take edges that state these standard deviations."""
        information = np.tile(np.diag(stated**-2.0), (len(target), 1, 1))
        self.add_stated(source, target, measured, information, false)

    def add_stated(
        self,
        source: np.ndarray,
        target: np.ndarray,
        measured: np.ndarray,
        information: np.ndarray,
        false: np.ndarray | bool = False,
    ) -> None:
        """Take edges that state this (k, 6, 6) information."""
        self._parts.append([source, target, measured, information, np.full(len(target), false)])

    def relative(
        self, source: np.ndarray, target: np.ndarray, stddev: np.ndarray, claim: float = 1
    ) -> np.ndarray:
        """Add true edges whose stated covariance is `claim` times the real one."""
        measured = self.measure(between(self.truth[source], self.truth[target]), stddev)
        self.add(source, target, measured, stddev * np.sqrt(claim))
        return measured

    def fixes(self, errors: np.ndarray, stddev: np.ndarray) -> None:
        """Add a fix of each pose, on a map far away and turned. Those with an error are false."""
        twist = np.r_[UTM, 0, 0, self.rng.uniform(-np.pi, np.pi)]
        self.truth = compose(motions(twist[None]), self.truth)
        exact = motions(np.hstack([self.truth[:, :3] + errors, 0 * errors]))
        index = np.arange(len(exact))
        false = np.abs(errors).max(axis=1) > 0
        self.add(np.full_like(index, MAP), index, self.measure(exact, stddev), stddev, false)

    def offsets(self, count: int, least: float, most: float) -> np.ndarray:
        """(k, 3) level vectors in random directions."""
        shifts = self.rng.uniform(least, most, count) * np.exp(2j * np.pi * self.rng.random(count))
        return np.column_stack([shifts.real, shifts.imag, np.zeros(count)])

    def graph(self) -> Graph:
        """All the edges so far."""
        source, target, measured, information, _ = map(
            np.concatenate, zip(*self._parts, strict=True)
        )
        sources = np.where(source == MAP, "map", source.astype(str))
        return Graph.from_edges(
            sources, target, measured, information=information, planar=self.planar
        )

    def false(self) -> np.ndarray:
        """(m,) which of them are false."""
        return np.concatenate([part[-1] for part in self._parts])
