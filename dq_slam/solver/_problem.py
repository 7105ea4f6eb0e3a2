"""A graph in the form that the stages work on, with the factorisations that they share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dq_slam import kernels
from dq_slam.graph import Graph, GraphError, details
from dq_slam.solver._options import Options

IDENTITY = np.array([1.0, 0, 0, 0, 0, 0, 0, 0])
CONJUGATE = np.array([1.0, -1, -1, -1, 1, -1, -1, -1])

# Scalar weights that differ by more than this would drown each other in rounding.
_WEIGHT_RANGE = 1e8
_DENSE_SPEED = 8  # how much sooner a factorisation does a multiply-add than an iteration does
_FEWEST_ITERATIONS = 24  # fewer would seldom be enough


@dataclass(eq=False)
class Problem:
    """`size` poses and m edges, whose measurements (m, 8) are unit dual quaternions.

    The stages pass poses around as unit dual quaternions too. A point landmark is a pose of whose
    rotation no edge has information. `Graph` describes the arrays.
    """

    size: int
    source: np.ndarray
    target: np.ndarray
    measured: np.ndarray
    information: np.ndarray
    planar: bool
    options: Options
    lever_arms: np.ndarray | None = None
    free_axes: np.ndarray | None = None

    def __post_init__(self) -> None:
        self.axes = 3 if self.planar else 6
        self._laplacians: dict[int, kernels.Cholesky] = {}
        arrays = self.source, self.target, self.measured, self.information
        self.edges = kernels.Edges(self.size, *arrays, self.planar, self.lever_arms, self.free_axes)

    @classmethod
    def of(cls, graph: Graph, options: Options, measured: np.ndarray | None = None) -> Problem:
        """A graph's problem. `measured` saves converting its measurements again."""
        return cls(
            size=len(graph.keys) + len(graph.landmarks),
            source=graph.source,
            target=graph.target,
            measured=kernels.from_poses(graph.measured) if measured is None else measured,
            information=graph.information,
            planar=graph.planar,
            options=options,
            lever_arms=details(graph).lever_arms,
            free_axes=details(graph).free_axes,
        )

    def select(self, chosen: np.ndarray | slice) -> Problem:
        """The same poses with only the edges that a mask, an index array or a slice picks."""
        if not isinstance(chosen, slice) and chosen.dtype == bool and chosen.all():
            return self
        return Problem(
            size=self.size,
            source=self.source[chosen],
            target=self.target[chosen],
            measured=self.measured[chosen],
            information=self.information[chosen],
            planar=self.planar,
            options=self.options,
            lever_arms=None if self.lever_arms is None else self.lever_arms[chosen],
            free_axes=None if self.free_axes is None else self.free_axes[chosen],
        )

    def scaled(self, factors: np.ndarray) -> Problem:
        """The same edges, with their information multiplied by (m,) positive factors."""
        if (factors == 1).all():
            return self
        return replace(self, information=self.information * factors[:, None, None])

    def spanning(self, order: np.ndarray) -> np.ndarray:
        """Those of the edges in `order` that join two components when they are taken one by one."""
        return order[kernels.label_components(self.size, self.source[order], self.target[order])[1]]

    def initial_poses(self) -> np.ndarray:
        """(n, 8) poses composed along the edges, each component starting at the identity."""
        weight = self.weights[1]
        if not len(self.position_only):
            return self.edges.initial_poses(weight)
        return self.select(weight > 0).edges.initial_poses(weight[weight > 0])

    @cached_property
    def priors(self) -> np.ndarray:
        """Indices of the edges from the map frame."""
        return (self.source < 0).nonzero()[0]

    @cached_property
    def component(self) -> np.ndarray:
        """(n,) the connected component of each pose, numbered in the order of their first poses."""
        return kernels.label_components(self.size, self.source, self.target)[0]

    @cached_property
    def roots(self) -> np.ndarray:
        """The first pose of each component."""
        highest = np.maximum.accumulate(self.component)
        return np.searchsorted(highest, np.arange(highest[-1] + 1))

    @cached_property
    def precisions(self) -> np.ndarray:
        """(2, m) one precision for each edge's translation and one for its rotation."""
        return self.edges.precisions()

    @cached_property
    def ranks(self) -> np.ndarray:
        """(m,) how many axes each edge measures, whichever way its free ones point."""
        zeros = np.zeros((len(self.source), self.axes))
        given = zeros, None, self.information, False, 1.0, 1 + zeros[:, 0], zeros
        return kernels.compare_with_offset(*given)[2].clip(1)

    @cached_property
    def position_only(self) -> np.ndarray:
        """Indices of the edges between poses that have no rotation information."""
        return np.flatnonzero((self.precisions[1] == 0) & (self.source >= 0))

    @cached_property
    def weights(self) -> np.ndarray:
        """The precisions as the completion uses them. A prior has none.

        An edge with no rotation information has a rotation weight only if it is needed to keep
        its component connected. It then lies on no cycle of rotations, and so misleads none.
        """
        weights = self.precisions.copy()
        for row in weights:
            if not row.min(initial=np.inf) * _WEIGHT_RANGE > row.max(initial=0):
                middle = np.median(row[row > 0]) if row.any() else 1.0
                row.clip(middle / _WEIGHT_RANGE**0.5, middle * _WEIGHT_RANGE**0.5, out=row)
        weights[:, self.priors] = 0
        if len(self.position_only):
            needed = self.spanning(np.argsort(self.precisions[1] == 0, kind="stable"))
            weights[1, self.position_only] = 0
            measured = weights[1, weights[1] > 0]
            stand_in = np.median(measured) if len(measured) else 1.0
            weights[1, needed[weights[1, needed] == 0]] = stand_in
        return weights

    @cached_property
    def pattern(self) -> kernels.Pattern:
        """The one ordering and symbolic analysis. Refuses a factor that would pass the limit."""
        limit = self.options.memory_limit
        pattern = kernels.Pattern(self.size, self.source, self.target, limit // (8 * self.axes**2))
        if not pattern.fits:
            raise GraphError(
                f"the sparse factor of {self.size:,} poses and {len(self.source):,} edges would "
                f"pass the memory limit of {limit / 2**20:,.3g} MiB; raise the memory limit, or "
                "use robust mode if closures between far-apart poses may be false"
            )
        return pattern

    @cached_property
    def affordable_iterations(self) -> int:
        """Of conjugate gradients, that cost as much as a block factor; or 0 if that is too few."""
        pattern, axes = self.pattern, self.axes
        each = (self.size + len(self.source)) * axes**2 + 6 * pattern.blocks
        count = int(pattern.work * axes**3 / (_DENSE_SPEED * each))
        return count if count >= _FEWEST_ITERATIONS and not len(self.position_only) else 0

    def laplacian(self, kind: int) -> kernels.Cholesky:
        """The real Laplacian of the translations' weights (0) or the rotations' (1), factored."""
        factor = self._laplacians.get(kind) or self.factor_laplacian(kind, self.roots)
        if self.affordable_iterations:  # else nothing needs it again, and it would only take memory
            self._laplacians[kind] = factor
        return factor

    def factor_laplacian(
        self, kind: int, held: np.ndarray, ground: np.ndarray | None = None
    ) -> kernels.Cholesky:
        """The same with other poses held, and an (n,) `ground` added to its diagonal."""
        factor, degrees = self.cholesky(1), self.edges.degrees(self.weights[kind])
        degrees += 0.0 if ground is None else ground
        degrees[held] = 0.0
        factor.factor(degrees[:, None, None], -self.weights[kind][:, None, None])
        return factor

    def cholesky(self, block: int) -> kernels.Cholesky:
        """Storage for a factor with square blocks of the given size."""
        return kernels.Cholesky(self.pattern, block, self.options.threads)
