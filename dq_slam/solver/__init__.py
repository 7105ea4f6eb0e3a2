"""The least-squares solve of one set of edges: start, completion, refinement, gauge, covariance.

`Problem` holds the edges, `Estimator` solves them, and `Solution` is what a user gets.
"""

from dq_slam.solver._completion import SIGN_IN_DOUBT
from dq_slam.solver._contradiction import displaced, misfit
from dq_slam.solver._estimate import Estimate, Estimator
from dq_slam.solver._findings import Findings
from dq_slam.solver._gauge import Anchors, Gauge
from dq_slam.solver._heights import split_heights
from dq_slam.solver._losses import SQUARED, Loss
from dq_slam.solver._marginals import covariance_factor
from dq_slam.solver._neighbourhood import Neighbourhood
from dq_slam.solver._options import LOSSES, METHODS, Options, Progress, check_options
from dq_slam.solver._problem import CONJUGATE, IDENTITY, Problem
from dq_slam.solver._refinement import SMALL_GRAPH
from dq_slam.solver._solution import (
    Deferred,
    Reduced,
    Solution,
    copy_of,
    covariance_in_source,
    deferred_solution,
    make_solution,
    place_of,
    robust_findings,
    same_values,
    solved_vertices,
    unknown_count,
)
from dq_slam.solver._stages import Stage, StageLog
from dq_slam.solver._usable import Usable, usable_edges
