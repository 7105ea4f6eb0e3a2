"""Eigenvalues and singular values of dual quaternion matrices.

A vector is (n, 8), a dense matrix (m, n, 8), and an eigenvalue a dual number (2,).
"""

from dq_slam.linalg._deflation import DeflationResult, deflate
from dq_slam.linalg._dense import adjoint as adjoint, conjugate_transpose, matmul
from dq_slam.linalg._eigh import best_rank_one, eigh
from dq_slam.linalg._laplacian import laplacian
from dq_slam.linalg._operator import Operator
from dq_slam.linalg._power import PowerResult, power_method
from dq_slam.linalg._sparse import SparseMatrix, sparse_product as sparse_product
from dq_slam.linalg._svd import svd

# The public names. The others above are for dq_slam's own packages, and may change.
__all__ = [
    "DeflationResult",
    "Operator",
    "PowerResult",
    "SparseMatrix",
    "best_rank_one",
    "conjugate_transpose",
    "deflate",
    "eigh",
    "laplacian",
    "matmul",
    "power_method",
    "svd",
]
