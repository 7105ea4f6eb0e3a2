"""Whole solves and online ones. `solve` and `Backend` are what users call.

`IncrementalSolver` is the online step, and `BoundedSolver` the same under `max_poses`. The node
uses those two directly, since its edges have been checked already.
"""

from dq_slam.estimator._backend import Backend
from dq_slam.estimator._bounded import FEWEST_POSES, online_solver
from dq_slam.estimator._incremental import IncrementalSolver
from dq_slam.estimator._solve import solve, solve_quietly
