"""The sparse factorisation, against dense NumPy."""

import sys
import threading

import numpy as np
import pytest

from dq_slam import kernels


def system(size, extra, block, seed=0):
    """A chain with repeated, reversed and prior edges on top, its blocks, and the dense matrix."""
    rng = np.random.default_rng(seed)
    source = np.r_[0 : size - 1, rng.integers(-1, size, extra)]
    target = np.r_[1:size, rng.integers(0, size, extra)]
    source, target = source[source != target], target[source != target]
    off = rng.normal(size=(len(source), block, block))
    dense = np.zeros((size, block, size, block))
    for a, b, entry in zip(source, target, off, strict=True):
        if a >= 0:
            dense[b, :, a] += entry
            dense[a, :, b] += entry.T
    mix = rng.normal(size=(size, block, block))
    diagonal = mix @ mix.swapaxes(1, 2) + (np.abs(dense).sum((2, 3)) + 1)[..., None] * np.eye(block)
    dense[range(size), :, range(size)] = diagonal
    return source, target, diagonal, off, dense.reshape(size * block, -1)


def factored(source, target, diagonal, off, threads=1):
    pattern = kernels.Pattern(len(diagonal), source, target, 2**40)
    factor = kernels.Cholesky(pattern, diagonal.shape[1], threads)
    return factor, factor.factor(diagonal, off)


@pytest.mark.parametrize("block", [1, 2, 3, 4, 6])
@pytest.mark.parametrize(("size", "extra", "threads"), [(1, 0, 1), (9, 0, 1), (150, 900, 3)])
def test_solve(block, size, extra, threads):
    *blocks, dense = system(size, extra, block)
    factor, pinned = factored(*blocks, threads)
    right = np.random.default_rng(1).normal(size=(size, block))
    assert pinned == 0
    np.testing.assert_allclose(dense @ factor.solve(right).ravel(), right.ravel(), atol=1e-11)


@pytest.mark.parametrize("block", [3, 6])
def test_blocks_of_the_inverse_and_their_propagation(block):
    source, target, diagonal, off, dense = system(60, 200, block)
    factor, _ = factored(source, target, diagonal, off)
    inverse = np.linalg.inv(dense).reshape(60, block, 60, block)
    own, cross = factor.invert()
    np.testing.assert_allclose(own, inverse[range(60), :, range(60)], atol=1e-13)
    joined = source >= 0
    np.testing.assert_allclose(cross[joined], inverse[target, :, source][joined], atol=1e-13)

    ends = np.array([[-1, 0, 40], [7, 59, 3]])
    by_source, by_target = np.random.default_rng(2).normal(size=(2, 3, block, block))
    whole = np.zeros((3, block, 61, block))  # the last column takes the map frame's block
    whole[range(3), :, ends[0]], whole[range(3), :, ends[1]] = by_source, by_target
    whole = whole[:, :, :60].reshape(3, block, -1)
    expected = whole @ np.linalg.inv(dense) @ whole.swapaxes(1, 2)
    blocks = np.stack([by_source, by_target], axis=1).reshape(6, block, block)
    found = factor.propagate(np.arange(0, 7, 2), ends.T.ravel(), blocks)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_a_zero_diagonal_block_pins_its_pose():
    source, target, diagonal, off, dense = system(20, 30, 3)
    diagonal[4] = 0
    factor, pinned = factored(source, target, diagonal, off)
    found, free = factor.solve(np.ones((20, 3))).ravel(), np.arange(60) // 3 != 4
    assert pinned == 3
    assert not found[~free].any()
    np.testing.assert_allclose(dense[free] @ found, 1, atol=1e-12)


def test_the_analysis_stops_at_its_limit():
    source, target, *_ = system(100, 300, 1)
    blocks = kernels.Pattern(100, source, target, 2**40).blocks
    assert kernels.Pattern(100, source, target, blocks).fits
    assert not kernels.Pattern(100, source, target, blocks - 1).fits


def test_wrong_arrays_are_refused_before_any_loop():
    source, target, diagonal, off, _ = system(5, 3, 3)
    with pytest.raises(ValueError, match="ends"):
        kernels.Pattern(4, source, target, 1000)
    with pytest.raises(ValueError, match="shape"):
        factored(source, target, diagonal, off[1:])


def test_python_goes_on_while_a_kernel_runs():
    source, target, diagonal, off, _ = system(150, 900, 6)
    factor, _ = factored(source, target, diagonal, off)
    calls, interval = [], sys.getswitchinterval()
    sys.setswitchinterval(100)  # so that the worker yields only where it releases the GIL
    try:
        worker = threading.Thread(
            target=lambda: calls.extend(factor.factor(diagonal, off) for _ in range(50))
        )
        worker.start()
        seen = len(calls)
        worker.join()
    finally:
        sys.setswitchinterval(interval)
    assert seen < len(calls) == 50
