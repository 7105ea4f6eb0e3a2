"""Seeded Hypothesis strategies for the algebra's tests."""

import numpy as np
from hypothesis import settings, strategies as st
from hypothesis.extra.numpy import arrays

from dq_slam.algebra import from_pose

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
ONE = np.eye(8)[0]


def numbers(*shape):
    """Arrays from -4 to 4 whose entries are exactly zero or at least 1/64."""
    entries = st.floats(-4, 4).map(lambda x: x if abs(x) >= 1 / 64 else 0.0)
    return arrays(float, shape, elements=entries, fill=st.nothing())


duals, dual_quaternions = numbers(2), numbers(8)
appreciable = dual_quaternions.filter(lambda q: q[:4].any())
poses = numbers(7).filter(lambda pose: pose[3:].any())
units = poses.map(from_pose)


def close(actual, expected, tolerance=1e-10):
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance)
