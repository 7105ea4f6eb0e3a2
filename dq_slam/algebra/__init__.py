"""Dual numbers, quaternions, dual quaternions and poses, vectorised over leading axes.

The last axis holds one number: a dual number is 2 long (standard part, dual part), a quaternion 4
(w x y z), a dual quaternion 8 (w x y z of the standard part, then of the dual part) and a pose 7
(x y z qx qy qz qw). Sums and real multiples are NumPy's own. Bad input raises ValueError.
"""

from dq_slam.algebra._arrays import (
    DUAL_QUATERNION as DUAL_QUATERNION,
    checked as checked,
    halves as halves,
    join as join,
)
from dq_slam.algebra._matrices import from_matrix, to_matrix
from dq_slam.algebra._norms import magnitude, magnitude_star, norm
from dq_slam.algebra._numbers import compare, divide, sqrt
from dq_slam.algebra._poses import (
    as_motion as as_motion,
    between,
    compose,
    from_pose,
    invert,
    rotation_matrix,
    to_pose,
)
from dq_slam.algebra._products import (
    conjugate,
    from_complex as from_complex,
    multiply,
    to_complex as to_complex,
)
from dq_slam.algebra._projections import project_unit, project_unit_norm
from dq_slam.algebra._screws import exp, interpolate, log

# The public names. The others above are for dq_slam's own packages, and may change.
__all__ = [
    "between",
    "compare",
    "compose",
    "conjugate",
    "divide",
    "exp",
    "from_matrix",
    "from_pose",
    "interpolate",
    "invert",
    "log",
    "magnitude",
    "magnitude_star",
    "multiply",
    "norm",
    "project_unit",
    "project_unit_norm",
    "rotation_matrix",
    "sqrt",
    "to_matrix",
    "to_pose",
]
