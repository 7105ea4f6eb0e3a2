"""Small graph files, and a comparison of what is read from them."""

import numpy as np

import dq_slam

PLANAR = """\
VERTEX_SE2 0 1.5 -2.25 0.5
VERTEX_SE2 1 2.375 -1.75 2.125
VERTEX_SE2 2 1.875 -0.875 -2.625
EDGE_SE2 0 1 1.0125 -0.03 1.57 44.5 1.25 -2.5 55.25 3.75 1200.5
EDGE_SE2 1 2 0.98 0.0625 1.58 40 0 0 50 0 600
EDGE_SE2 2 0 1.02 1.01 -3.125 1e2 0 0 2.5e+01 0 7.5e-1
"""
SPATIAL = """\
VERTEX_SE3:QUAT 0 1 2 3 0 0 0.6 0.8
VERTEX_SE3:QUAT 1 2 2.5 3 0.5 0.5 0.5 0.5
VERTEX_SE3:QUAT 2 1 3 4.25 0 -0.28 0 0.96
EDGE_SE3:QUAT 0 1 1 0.5 -0.25 0.36 0.48 0 0.8 {0}
EDGE_SE3:QUAT 1 2 -1.5 0.125 1 0 0.6 0 -0.8 {0}
EDGE_SE3:QUAT 0 2 0.75 1 1.25 0.28 0 0 0.96 {0}
""".format("100 1 2 3 4 5 200 6 7 8 9 300 10 11 12 400.5 13 14 500 15 600")
ARRAYS = "source", "target", "measured", "information", "_classes", "_vertices", "_fixed"


def read(folder, content, **options):
    path = folder / "graph.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return dq_slam.load(path, **options)


def assert_same(graph, expected, tolerance=0.0, arrays=ARRAYS):
    assert (graph.keys, graph.planar) == (expected.keys, expected.planar)
    for name in arrays:
        ours, theirs = getattr(graph, name), getattr(expected, name)
        assert (ours is None) == (theirs is None), name
        if ours is not None:
            if name in ("measured", "_vertices"):  # q and -q are one rotation
                ours = ours.copy()
                ours[(ours[:, 3:] * theirs[:, 3:]).sum(axis=1) < 0, 3:] *= -1
            np.testing.assert_allclose(1.0 * ours, 1.0 * theirs, tolerance, tolerance, err_msg=name)


def correlated(graph, seed=0):
    """The same edges, each with its own full information matrix."""
    root = np.random.default_rng(seed).normal(size=graph.information.shape) + 6 * np.eye(6)
    information = root @ root.transpose(0, 2, 1)
    arrays = graph.source, graph.target, graph.measured
    return dq_slam.Graph.from_edges(*arrays, information=information, planar=graph.planar)
