"""A graph in the form that the stages work on, with the factorisations that they share."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dq_slam import kernels
from dq_slam.graph import Graph, GraphError
from dq_slam.solver._options import Options

IDENTITY = np.array([1.0, 0, 0, 0, 0, 0, 0, 0])
CONJUGATE = np.array([1.0, -1, -1, -1, 1, -1, -1, -1])

# Scalar weights that differ by more than this would drown each other in rounding.
_WEIGHT_RANGE = 1e8


class Problem:
    """n poses and m edges, whose measurements (m, 8) are unit dual quaternions.

    The stages pass poses around as (n, 8) unit dual quaternions too.
    """

    def __init__(
        self,
        size: int,
        source: np.ndarray,
        target: np.ndarray,
        measured: np.ndarray,
        information: np.ndarray,
        planar: bool,
        options: Options,
    ) -> None:
        self.size, self.planar, self.options = size, planar, options
        self.source, self.target = source, target
        self.measured, self.information = measured, information
        self.axes = 3 if planar else 6
        self.edges = kernels.Edges(size, source, target, measured, information, planar)

    @classmethod
    def of(cls, graph: Graph, options: Options, measured: np.ndarray | None = None) -> Problem:
        """A graph's problem. `measured` saves converting its measurements again."""
        measured = kernels.from_poses(graph.measured) if measured is None else measured
        arrays = (graph.source, graph.target, measured, graph.information)
        return cls(len(graph.keys), *arrays, graph.planar, options)

    def select(self, chosen: np.ndarray | slice) -> Problem:
        """The same poses with only the edges that a mask, an index array or a slice picks."""
        if not isinstance(chosen, slice) and chosen.dtype == bool and chosen.all():
            return self
        arrays = (self.source, self.target, self.measured, self.information)
        source, target, measured, information = (array[chosen] for array in arrays)
        return Problem(self.size, source, target, measured, information, self.planar, self.options)

    def under(self, options: Options) -> Problem:
        """The same poses and edges, to be solved another way."""
        arrays = (self.source, self.target, self.measured, self.information)
        return Problem(self.size, *arrays, self.planar, options)

    def with_ends(self, size: int, source: np.ndarray, target: np.ndarray) -> Problem:
        """The same measurements between other poses."""
        arrays = (source, target, self.measured, self.information)
        return Problem(size, *arrays, self.planar, self.options)

    @cached_property
    def priors(self) -> np.ndarray:
        """Indices of the edges from the map frame."""
        return np.flatnonzero(self.source < 0)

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
    def weights(self) -> np.ndarray:
        """The precisions as the completion uses them: all positive, but zero for a prior."""
        weights = self.precisions.copy()
        for row in weights:
            if not row.min(initial=np.inf) * _WEIGHT_RANGE > row.max(initial=0):
                middle = np.median(row[row > 0]) if row.any() else 1.0
                row.clip(middle / _WEIGHT_RANGE**0.5, middle * _WEIGHT_RANGE**0.5, out=row)
        weights[:, self.priors] = 0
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

    def cholesky(self, block: int) -> kernels.Cholesky:
        """Storage for a factor with square blocks of the given size."""
        return kernels.Cholesky(self.pattern, block, self.options.threads)
