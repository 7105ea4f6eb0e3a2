"""What a solve returns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dq_slam import kernels
from dq_slam.graph import MAP, Graph, GraphError, Key
from dq_slam.solver._gauge import Anchors
from dq_slam.solver._marginals import Marginals
from dq_slam.solver._options import Options
from dq_slam.solver._problem import Problem
from dq_slam.solver._stages import Stage
from dq_slam.solver._uninformed import informed_edges


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The optimised poses of a graph with n poses and m edges. Later updates leave it as it is.

    Attributes:
        graph: The graph that was solved.
        poses: (n, 7) x y z qx qy qz qw, in the order of `keys`.
        chi2: The weighted squared error, summed over the edges that were kept.
        rejected: Indices of the edges that robust mode left out, ascending.
        stages: The stages that ran, in order.
        piece: (n,) the connected component of each pose, numbered from 0 in the order of `keys`.
        in_map: (n,) whether each pose is in the map frame, rather than in its component's own.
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
    _options: Options

    def __repr__(self) -> str:
        return f"Solution({len(self.keys)} poses, chi2={self.chi2:.6g})"

    @property
    def keys(self) -> list[str]:
        """The n pose names."""
        return self.graph.keys

    @cached_property
    def edge_chi2(self) -> np.ndarray:
        """(m,) each edge's weighted squared error at `poses`, the rejected edges' too."""
        return Problem.of(self.graph, self._options).edges.chi2(kernels.from_poses(self.poses))

    def covariance(self, key: Key) -> np.ndarray:
        """The 6x6 marginal covariance of a pose, in its own axes: x y z roll pitch yaw.

        It is relative to the map where priors hold the pose's component, and else to that one's
        anchor. The edges' covariances are taken as stated. The first call factors the graph.
        """
        return self._covariance(MAP, self._index(key))

    def relative_covariance(self, source: Key, target: Key) -> np.ndarray:
        """The 6x6 covariance of the target's pose in the source, as an edge would state it."""
        a, b = self._index(source), self._index(target)
        if self.piece[a] != self.piece[b] and not (self.in_map[a] and self.in_map[b]):
            raise GraphError(f"no edges join {source!r} to {target!r}")
        return self._covariance(a, b)

    def _covariance(self, source: int, target: int) -> np.ndarray:
        covariance = self._marginals.between(source, target)
        loose = {self._index(key) for key in self.unconstrained}
        if (source in loose) != (target in loose):
            return np.diag(np.full(6, np.inf))
        return covariance

    def _index(self, key: Key) -> int:
        if self.keys and self.keys[-1] == str(key):  # the newest pose needs no table
            return len(self.keys) - 1
        if str(key) not in self._indices:
            raise GraphError(f"no pose has the key {key!r}")
        return self._indices[str(key)]

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {key: index for index, key in enumerate(self.keys)}

    @cached_property
    def _marginals(self) -> Marginals:
        anchors = Anchors.of(self.graph)
        problem, kept, _ = informed_edges(Problem.of(self.graph, self._options), anchors)
        kept[self.rejected] = False
        return Marginals(problem.select(kept), anchors, kernels.from_poses(self.poses))
