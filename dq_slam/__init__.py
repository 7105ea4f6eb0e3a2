"""A SLAM back end that solves pose graphs with dual quaternions.

The names below, `dq_slam.algebra` and `dq_slam.linalg` are public. All else is private.
"""

from pkgutil import extend_path

# After a plain colcon build, pytest imports this source folder while the compiled module is in
# the installed copy of it.
__path__ = extend_path(__path__, __name__)

from dq_slam import algebra, backend as backend, linalg
from dq_slam.estimator import Backend, solve
from dq_slam.graph import Graph, GraphError
from dq_slam.io import load, save
from dq_slam.solver import Solution, Stage

__all__ = [
    "Backend",
    "Graph",
    "GraphError",
    "Solution",
    "Stage",
    "algebra",
    "linalg",
    "load",
    "save",
    "solve",
]
