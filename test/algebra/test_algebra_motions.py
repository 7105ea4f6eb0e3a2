"""Poses, matrices and screws agree with SciPy."""

import numpy as np
import pytest
from algebra_cases import appreciable, close, dual_quaternions, poses, seeded, units
from hypothesis import assume, given, strategies as st
from scipy.linalg import expm
from scipy.spatial.transform import Rotation, Slerp

from dq_slam import algebra
from dq_slam.algebra import (
    exp,
    from_matrix,
    from_pose,
    interpolate,
    log,
    multiply,
    to_matrix,
    to_pose,
)


def matrix(pose):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_quat(pose[3:]).as_matrix(), pose[:3]
    return result


@seeded
@given(poses, poses)
def test_poses_compose_as_their_matrices_do(a, b):
    close(algebra.rotation_matrix(a), matrix(a)[:3, :3])
    close(matrix(algebra.compose(a, b)), matrix(a) @ matrix(b))
    close(matrix(algebra.invert(a)), np.linalg.inv(matrix(a)))
    close(matrix(algebra.between(a, b)), np.linalg.inv(matrix(a)) @ matrix(b))
    close(to_matrix(multiply(from_pose(a), from_pose(b))), matrix(a) @ matrix(b))


@seeded
@given(poses)
def test_conversions_come_back(pose):
    q = from_pose(pose)
    close(to_pose(q), np.r_[pose[:3], pose[3:] / np.linalg.norm(pose[3:])])
    close(to_matrix(-3 * q), matrix(pose))
    back = from_matrix(matrix(pose))
    assert back[0] >= 0
    close(back * np.sign(back[:4] @ q[:4]), q)


def test_a_matrix_printed_to_four_decimals_is_read():
    exact = matrix(np.array([1, 2, 3, 0.1, -0.7, 0.3, 0.4]))
    close(to_matrix(from_matrix(exact.round(4))), exact, 2e-4)


@seeded
@given(dual_quaternions, st.sampled_from([1, 1e-2, 1e-3, 1e-9, 0]))
def test_exp_is_the_matrix_exponential(q, turn):
    q[1:4] *= turn
    close(exp(q), expm(multiply(q, np.eye(8)).T)[:, 0], 1e-9)


@seeded
@given(appreciable, st.sampled_from([1, 1e-2, 1e-3]))
def test_exp_undoes_log(q, turn):
    q[1:4] *= turn
    assume(q[0] > 0 or np.linalg.norm(q[1:4]) > 1e-2)
    close(exp(log(q)), q, 1e-8)
    assert np.linalg.norm(log(q)[1:4]) <= np.pi


@seeded
@given(units)
def test_log_is_half_the_twist(q):
    q = q if q[0] >= 0 else -q
    screw = 2 * log(q)
    twist = np.zeros((4, 4))
    twist[:3, :3], twist[:3, 3] = np.cross(np.eye(3), screw[1:4]), screw[5:]
    close(screw[[0, 4]], 0)
    close(expm(twist), to_matrix(q))


@seeded
@given(units, units, units)
def test_interpolation_follows_the_shorter_screw(a, b, frame):
    assume(abs(a[:4] @ b[:4]) > 1e-3)  # half a turn has two shortest screws
    fractions = np.linspace(0, 1, 5)
    path = interpolate(a, b, fractions)
    close(to_matrix(path[[0, -1]]), to_matrix([a, b]))
    close(interpolate(a, -b, fractions), path)
    close(interpolate(multiply(frame, a), multiply(frame, b), fractions), multiply(frame, path))
    steps = multiply(algebra.conjugate(path[:-1]), path[1:])
    close(steps[1:], steps[:-1])
    turns = Slerp([0, 1], Rotation.from_quat(to_pose([a, b])[:, 3:]))(fractions)
    close(to_matrix(path)[:, :3, :3], turns.as_matrix())


@pytest.mark.parametrize("sign", [1, -1])
def test_a_pure_translation_is_interpolated_in_a_line(sign):
    a, b = from_pose([[1, 0, 0, 0, 0, 0, 1], [3, 4, 0, 0, 0, 0, sign]])
    close(to_pose(interpolate(a, b, 0.25)), [1.5, 1, 0, 0, 0, 0, 1])
