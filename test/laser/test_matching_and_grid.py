"""The laser package by itself."""

import numpy as np
import pytest

from dq_slam import GraphError
from dq_slam.laser import OccupancyGrid, make_scan
from dq_slam.laser._closures import match_within
from dq_slam.laser._submap import Submap
from dq_slam.simulation import OFFICE, cast

BEAMS = np.exp(1j * np.linspace(-np.pi, np.pi, 360, endpoint=False))
CORRIDOR = np.array([[-99 - 1j, 99 - 1j], [-99 + 1j, 99 + 1j]])


def scan_at(pose, walls=OFFICE, seed=0):
    ranges = cast(walls, np.full(360, complex(*pose[:2])), BEAMS * np.exp(1j * pose[2]))
    ranges = np.where(ranges < 10, ranges + np.random.default_rng(seed).normal(0, 0.01, 360), 0)
    return make_scan(ranges, BEAMS, 0j, np.zeros(360), np.zeros(3))


def test_a_corridor_leaves_its_length_unmeasured():
    submap, cloud = Submap(scan_at([0, 0, 0], CORRIDOR).cloud()), scan_at([1, 0.2, 0], CORRIDOR, 1)
    fit = submap.align(cloud.cloud(), np.array([0.7, 0, 0.03]), np.diag([0.01, 0.01, 1]))
    along, across, _ = fit.covariance.diagonal() ** 0.5
    assert along > 1 and across < 0.02
    np.testing.assert_allclose(fit.pose, [0.7, 0.2, 0], atol=0.02)


@pytest.mark.parametrize("off", [0.3, 2.0, 6.0])
def test_a_closure_is_found_anywhere_in_its_window(off):
    submap, cloud = Submap(scan_at([25, 2, 0]).cloud()), scan_at([26, 2.5, 0.4], seed=1).cloud()
    fit = match_within(submap, cloud, np.array([1 + off, 0.5, 0.4 - off / 9]), 1.5 * off, off / 6)
    np.testing.assert_allclose(fit.pose, [1, 0.5, 0.4], atol=0.02)


def test_only_scans_that_moved_are_drawn_again_and_the_result_is_the_same():
    poses = np.c_[np.linspace(2, 20, 12), np.full(12, 1.5), np.linspace(0, 3, 12)]
    scans, grid = dict(enumerate(map(scan_at, poses))), OccupancyGrid(0.05)
    assert grid.update(scans, poses) == 12
    assert grid.update(scans, poses + 1e-9) == 0
    poses[3:5] += [30, -20, 0.2]
    assert grid.update(scans, poses) == 2
    (fresh := OccupancyGrid(0.05)).update(scans, poses)
    np.testing.assert_array_equal(grid.image().cells, fresh.image().cells)
    assert grid.image().origin == fresh.image().origin


def test_a_grid_that_is_too_large_is_refused_and_left_as_it_was():
    scan, grid = scan_at([25, 2, 0]), OccupancyGrid(0.05)
    grid.update({0: scan}, np.zeros((1, 3)))
    before = grid.image().cells
    with pytest.raises(GraphError, match="raise map_resolution"):
        grid.update({0: scan, 1: scan}, np.array([[0, 0, 0], [1e6, 1e6, 0]]))
    np.testing.assert_array_equal(grid.image().cells, before)
