"""Ceres with SuiteSparse's supernodal Cholesky, timed on its linear algebra alone.

Its wheel has no compiled pose-graph cost, and one in Python would be unfairly slow. So it is given
the graph's own Jacobians as constants, and only its preprocessing and its linear solves are timed.
A real run would take longer.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyceres

import dq_slam
from dq_slam import kernels
from dq_slam.graph import PLANAR_AXES


class _Linearised(pyceres.CostFunction):
    def __init__(self, residual: np.ndarray, blocks: tuple[np.ndarray, np.ndarray]) -> None:
        super().__init__()
        self.set_num_residuals(len(residual))
        self.set_parameter_block_sizes([len(residual)] * 2)
        self._residual, self._blocks = residual, blocks

    def Evaluate(self, parameters: Any, residuals: Any, jacobians: Any) -> bool:
        residuals[:] = (
            self._residual + self._blocks[0] @ parameters[0] + self._blocks[1] @ parameters[1]
        )
        for jacobian, block in zip(jacobians or (), self._blocks, strict=False):
            if jacobian is not None:
                jacobian[:] = block.ravel()
        return True


class CeresRun:
    """A graph, linearised at (n, 7) poses."""

    def __init__(self, graph: dq_slam.Graph, start: np.ndarray) -> None:
        axes = PLANAR_AXES if graph.planar else np.arange(6)
        arrays = graph.source, graph.target, kernels.from_poses(graph.measured), graph.information
        edges = kernels.Edges(len(start), *arrays, graph.planar)
        residuals, *blocks = edges.jacobians(kernels.from_poses(start))
        values, basis = np.linalg.eigh(graph.information[:, axes[:, None], axes])
        roots = np.sqrt(values.clip(0))[:, :, None] * basis.transpose(0, 2, 1)
        whitened = (roots @ residuals[:, :, None])[:, :, 0], roots @ blocks[0], roots @ blocks[1]
        self._costs = [_Linearised(r, (a, b)) for r, a, b in zip(*whitened, strict=True)]
        self._steps, self._problem = [np.zeros(len(axes)) for _ in start], pyceres.Problem()
        for cost, a, b in zip(self._costs, graph.source, graph.target, strict=True):
            self._problem.add_residual_block(cost, None, [self._steps[a], self._steps[b]])
        self._problem.set_parameter_block_constant(self._steps[0])

    def seconds(self, iterations: int) -> float:
        """Of so many iterations, which share one symbolic analysis."""
        for step in self._steps:
            step[:] = 0.0
        options, summary = pyceres.SolverOptions(), pyceres.SolverSummary()
        options.linear_solver_type = pyceres.LinearSolverType.SPARSE_NORMAL_CHOLESKY
        options.sparse_linear_algebra_library_type = (
            pyceres.SparseLinearAlgebraLibraryType.SUITE_SPARSE
        )
        options.logging_type = pyceres.LoggingType.SILENT
        options.max_num_iterations, options.initial_trust_region_radius = iterations, 1.0
        options.function_tolerance = options.gradient_tolerance = options.parameter_tolerance = 0.0
        pyceres.solve(options, self._problem, summary)
        assert summary.num_linear_solves == iterations
        return summary.preprocessor_time_in_seconds + summary.linear_solver_time_in_seconds
