"""What a solve returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dq_slam.graph._graph import Graph


class Stage(NamedTuple):
    """One stage of a solve, and the chi2 that it ended at."""

    name: str
    chi2: float
    iterations: int
    seconds: float


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The optimised poses of a graph with n poses and m edges. Later updates leave it as it is.

    Attributes:
        graph: The graph that was solved.
        poses: (n, 7) x y z qx qy qz qw, in the order of `keys`.
        chi2: The weighted squared error, summed over the edges that were kept.
        rejected: Indices of the edges that robust mode left out, ascending.
        stages: The stages that ran, in order.
        piece: (n,) the connected piece of each pose, numbered from 0 in the order of `keys`.
        in_map: (n,) whether each pose is in the map frame, rather than in its piece's own.
        unconstrained: Keys held only by edges with no information, placed as those edges say.
        converged: False if the last stage ran out of iterations.
    """

    graph: Graph
    poses: np.ndarray
    chi2: float
    rejected: np.ndarray
    stages: tuple[Stage, ...]
    piece: np.ndarray
    in_map: np.ndarray
    unconstrained: list[str]
    converged: bool

    @property
    def keys(self) -> list[str]:
        """The n pose names."""
        return self.graph.keys
