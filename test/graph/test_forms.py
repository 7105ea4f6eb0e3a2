"""Poses as 4x4 matrices, and as x, y and yaw."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import dq_slam
from dq_slam import Backend, Graph, GraphError
from dq_slam.simulation import wander

PLANE = np.ix_([0, 1, 5], [0, 1, 5])


def as_matrices(poses):
    matrices = np.tile(np.eye(4), (len(poses), 1, 1))
    matrices[:, :3, :3] = Rotation.from_quat(poses[:, 3:].copy()).as_matrix()
    matrices[:, :3, 3] = poses[:, :3]
    return matrices


def as_xy_yaw(poses):
    return np.c_[poses[:, :2], Rotation.from_quat(poses[:, 3:].copy()).as_rotvec()[:, 2]]


def test_matrices_go_in_and_come_out():
    graph, truth = wander(30, 10)
    ends, start = (graph.source, graph.target), as_matrices(truth)[7]
    given = Graph.from_edges(
        *ends, as_matrices(graph.measured), information=graph.information, vertices={0: start}
    )
    expected = start @ as_matrices(dq_slam.solve(graph).poses)
    np.testing.assert_allclose(dq_slam.solve(given).matrices, expected, atol=1e-6)


@pytest.mark.parametrize("planar", [True, False])
def test_x_y_and_yaw_go_in_and_come_out(planar):
    graph, _ = wander(30, 10, planar=True)
    backend, covariance = Backend(planar), np.linalg.inv(graph.information[0][PLANE])
    backend.add_edges(
        graph.source, graph.target, as_xy_yaw(graph.measured), [covariance] * len(graph.source)
    )
    backend.anchor(0, [0, 0, 0])
    solution, expected = backend.update(), dq_slam.solve(graph)
    np.testing.assert_allclose(solution.xy_yaw, as_xy_yaw(expected.poses), atol=1e-6)
    np.testing.assert_allclose(
        solution.xy_yaw_covariance(9), expected.covariance(9)[PLANE], atol=1e-8
    )
    assert not solution.graph._repaired.size


@pytest.mark.parametrize(
    "bad",
    [2 * np.eye(4), np.diag([1.0, 1, -1, 1]), np.eye(4) + np.eye(4, k=-3), np.nan * np.eye(4)],
)
def test_a_matrix_that_is_no_rigid_motion_is_named(bad):
    with pytest.raises(GraphError, match="poses: matrix 1 is no rigid motion"):
        Graph.from_edges([0, 1], [1, 2], [np.eye(4), bad])
