"""The C++ inner loops: dual quaternion arithmetic, loops over edges, the sparse factor, text.

`_native.pyi` describes each call.
"""

from pkgutil import extend_path

__path__ = extend_path(__path__, __name__)  # for colcon, as in the parent package

from dq_slam.kernels._native import (
    Adjacency,
    Cholesky,
    Edges,
    Pattern,
    adjoints,
    are_definite,
    are_in_range,
    attach,
    compare_with_offset,
    drop_blank_lines,
    format_text,
    from_poses,
    label_components,
    limit_lanes,
    move_components,
    multiply,
    scan_text,
    sum_along_forest,
    to_poses,
)
