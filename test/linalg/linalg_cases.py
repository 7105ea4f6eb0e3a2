"""Matrices with known spectra, built from the entrywise algebra alone."""

import numpy as np
from hypothesis import settings, strategies as st

from dq_slam.algebra import conjugate, multiply, project_unit_norm

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=80)
# Few values, so that ties, zeros and opposite signs are the rule.
spectra = st.lists(st.tuples(st.integers(-2, 2), st.integers(-2, 2)), min_size=1, max_size=7)
seeds = st.integers(0, 1000)


def product(a, b):
    return multiply(a[:, :, None], b[None]).sum(axis=1)


def star(a):
    return conjugate(a).swapaxes(0, 1)


def unitary(size, seed=0):
    columns = np.random.default_rng(seed).normal(size=(size, size, 8))
    for k in range(size):
        done, column = columns[:, :k], columns[:, k : k + 1]
        for _ in range(2):
            column = column - product(done, product(star(done), column))
        columns[:, k] = project_unit_norm(column[:, 0])
    return columns


def with_spectrum(values, seed=0):
    u = unitary(len(values), seed)
    return product(multiply(u, values), star(u))


def hermitian(size, seed=0):
    a = np.random.default_rng(seed).normal(size=(size, size, 8))
    return a + star(a)


def residual(q, value, vector):
    return np.linalg.norm(multiply(q, vector).sum(axis=1) - multiply(vector, value))


def unitarity_error(u):
    gram = product(star(u), u)
    gram[..., 0] -= np.eye(len(gram))
    return np.linalg.norm(gram)
