"""Eigenvalues and singular values of dual quaternion matrices."""

from dq_slam.linalg._dense import conjugate_transpose, matmul
from dq_slam.linalg._operator import Operator
from dq_slam.linalg._power import PowerResult, power_method

__all__ = ["Operator", "PowerResult", "conjugate_transpose", "matmul", "power_method"]
