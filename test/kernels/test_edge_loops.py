"""The loops over edges, against plain NumPy."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from solver_cases import axes_of, compose, jacobian, residuals

from dq_slam import Graph, algebra, kernels
from dq_slam.simulation import motions, wander

SIZE = 12


@pytest.fixture(params=[True, False], ids=["planar", "spatial"])
def case(request):
    """A graph with large errors, full information matrices and one prior, at its true poses."""
    planar, rng = request.param, np.random.default_rng(0)
    plain, truth = wander(SIZE, 8, planar, (0.3, 0.4))
    count = len(plain.source) + 1
    mix = rng.normal(size=(count, 6, 6))
    graph = Graph.from_edges(
        [*plain.source, "map"],
        [*plain.target, 3],
        np.vstack([plain.measured, truth[4]]),
        information=mix @ mix.swapaxes(1, 2) + np.eye(6),
        planar=planar,
    )
    axes, measured = axes_of(graph), kernels.from_poses(graph.measured)
    return SimpleNamespace(
        graph=graph,
        truth=truth,
        axes=axes,
        measured=measured,
        poses=kernels.from_poses(truth),
        edges=kernels.Edges(SIZE, graph.source, graph.target, measured, graph.information, planar),
        weight=rng.uniform(0.5, 2, count),
        residual=residuals(graph, truth)[:, axes],
        jacobian=jacobian(graph, truth)[:, axes],
        information=graph.information[:, axes][:, :, axes],
    )


def dense_of(graph, diagonal, off):
    block = diagonal.shape[1]
    dense = np.zeros((SIZE, block, SIZE, block))
    dense[range(SIZE), :, range(SIZE)] = diagonal
    for a, b, entry in zip(graph.source, graph.target, off, strict=True):
        if a >= 0:
            dense[b, :, a] += entry
            dense[a, :, b] += entry.T
    return dense.reshape(SIZE * block, -1)


def factor_of(graph, diagonal, off):
    pattern = kernels.Pattern(SIZE, graph.source, graph.target, 10**6)
    factor = kernels.Cholesky(pattern, diagonal.shape[1], 1)
    factor.factor(diagonal, off)
    return factor


def test_conversions_and_products(case):
    assert_allclose(case.poses, algebra.from_pose(case.truth), atol=1e-14)
    assert_allclose(kernels.to_poses(-case.poses), kernels.to_poses(case.poses))
    assert_allclose(kernels.to_poses(case.poses)[:, :3], case.truth[:, :3], atol=1e-13)
    left, right = np.random.default_rng(1).normal(size=(2, SIZE, 8))
    assert_allclose(kernels.multiply(left, right), algebra.multiply(left, right), atol=1e-13)
    piece = np.arange(SIZE) % 3
    moved = kernels.move_components(left, piece, right)
    assert_allclose(moved, algebra.multiply(left[piece], right), atol=1e-13)
    source, target = case.graph.source[:-1], case.graph.target[:-1]
    relative = algebra.multiply(algebra.conjugate(case.poses[source]), case.poses[target])
    assert_allclose(case.edges.relative(case.poses)[:-1], relative, atol=1e-13)


def test_signs_are_aligned_in_place(case):
    entries = case.measured * np.where(np.arange(len(case.weight)) % 2, -1, 1)[:, None]
    cosines = (entries * case.edges.relative(case.poses))[:, :4].sum(axis=1)
    expected = entries * np.sign(cosines)[:, None]
    changed, agreement = case.edges.align_signs(case.poses, entries)
    assert changed == np.count_nonzero(cosines < 0) > 0
    assert_allclose(agreement, np.abs(cosines))
    assert_allclose(entries, expected)


def test_shift_invert_undoes_the_shifted_laplacian(case):
    graph, weight = case.graph, case.weight * (case.graph.source >= 0)
    degrees, block = case.edges.degrees(weight), 2 if graph.planar else 4
    matrix = np.zeros((SIZE, SIZE, 8))
    np.add.at(matrix, (graph.source, graph.target), -weight[:, None] * case.measured)
    matrix += algebra.conjugate(matrix).swapaxes(0, 1)
    assert_allclose(
        degrees, np.bincount(np.r_[graph.source[:-1], graph.target[:-1]], np.tile(weight[:-1], 2))
    )
    matrix[range(SIZE), range(SIZE), 0] = 1.1 * degrees
    diagonal = 1.1 * degrees[:, None, None] * np.eye(block)
    factor = factor_of(graph, diagonal, case.edges.laplacian(case.measured, weight))
    root, vector = np.sqrt(degrees), case.poses[::-1] * np.arange(1, SIZE + 1)[:, None]
    product = case.edges.shift_invert(factor, case.measured, weight, root, vector)
    back = algebra.multiply(matrix, product / root[:, None]).sum(axis=1) / root[:, None]
    assert_allclose(back, vector, atol=1e-10)
    projected = algebra.conjugate(algebra.project_unit(product))
    assert_allclose(case.edges.project(product, case.poses), projected, atol=1e-12)


def test_poses_are_shifted_and_turned_by_the_real_laplacian(case):
    graph, space = case.graph, 2 if case.graph.planar else 3
    weight = case.weight * (graph.source >= 0)
    incidence = np.eye(SIZE + 1)[graph.target] - np.eye(SIZE + 1)[graph.source]
    free = incidence[:, 1:SIZE] * np.sqrt(weight)[:, None]  # the first pose is held
    factor = kernels.Cholesky(kernels.Pattern(SIZE, graph.source, graph.target, 10**6), 1, 1)
    factor.factor(
        (case.edges.degrees(weight) * (np.arange(SIZE) > 0))[:, None, None], -weight[:, None, None]
    )

    def fitted(errors):
        return np.linalg.lstsq(free, errors * np.sqrt(weight)[:, None], rcond=None)[0]

    wish = compose(
        np.vstack([case.truth, [0, 0, 0, 0, 0, 0, 1]])[graph.source], graph.measured.copy()
    )
    moved = kernels.to_poses(case.edges.shift_poses(factor, case.poses, case.measured, weight))
    expected = fitted((wish - case.truth[graph.target])[:, :space])
    assert_allclose((moved - case.truth)[1:, :space], expected, atol=1e-12)

    entries = case.measured.copy()
    case.edges.align_signs(case.poses, entries)
    turned = kernels.to_poses(case.edges.turn_poses(factor, case.poses, entries, weight))
    errors = algebra.compose(wish, algebra.invert(case.truth[graph.target]))
    turns = algebra.compose(turned, algebra.invert(case.truth))[1:]
    expected = fitted(errors[:, 3:6] * np.sign(errors[:, 6:]))
    assert_allclose(turns[:, 3:6] / turns[:, 6:], expected, atol=1e-12)
    assert_allclose(turned[:, :3], case.truth[:, :3], atol=1e-12)


def test_the_cost_and_its_derivatives(case):
    r, j, w = case.residual, case.jacobian, case.information
    chi2, gradient = case.edges.gradient(case.poses, case.weight)
    assert_allclose(chi2, np.einsum("mi,mij,mj->m", r, w, r))
    assert_allclose(case.edges.chi2(case.poses), chi2)
    w = w * case.weight[:, None, None]
    assert_allclose(gradient.ravel(), np.einsum("mia,mij,mj->a", j, w, r), atol=1e-6)
    hessian = dense_of(case.graph, *case.edges.hessian(case.poses, case.weight))
    assert_allclose(hessian, (j.swapaxes(1, 2) @ w @ j).sum(axis=0), atol=1e-5)
    residual, by_source, by_target = case.edges.jacobians(case.poses)
    blocks, edge = j.reshape(*r.shape, SIZE, -1), np.arange(len(r))
    assert_allclose(residual, r, atol=1e-12)
    assert_allclose(by_target, blocks[edge, :, case.graph.target], atol=1e-7)
    assert_allclose(by_source[:-1], blocks[edge, :, case.graph.source][:-1], atol=1e-7)


def test_every_retraction_follows_the_step(case):
    twists = np.zeros((SIZE, 6))
    step = twists[:, case.axes] = np.random.default_rng(3).normal(size=(SIZE, len(case.axes)))
    line = algebra.multiply(case.poses, algebra.from_pose(motions(twists / 2)))
    assert_allclose(case.edges.retract(case.poses, step, 0.5, False), line, atol=1e-12)
    screw = np.insert(twists[:, [3, 4, 5, 0, 1, 2]], [0, 3], 0, axis=1) / 4
    screw = algebra.multiply(case.poses, algebra.exp(screw))
    assert_allclose(case.edges.retract(case.poses, step, 0.5, True), screw, atol=1e-12)
    carried = case.edges.retract_along_tree(case.poses, step, 1e-6, np.array([5]))
    assert_allclose(carried, case.edges.retract(case.poses, step, 1e-6, False), 0, 1e-9)


def test_a_stale_factor_is_exact_after_a_rigid_motion(case):
    inner = case.graph.source >= 0
    diagonal, off = case.edges.hessian(case.poses, inner * 1.0)
    diagonal += np.eye(len(case.axes))
    factor, right = factor_of(case.graph, diagonal, off), np.ones((SIZE, len(case.axes)))
    moved = algebra.multiply(case.poses[7], case.poses)
    carry = kernels.adjoints(
        algebra.multiply(algebra.conjugate(moved), case.poses), case.graph.planar
    )
    pulled = np.einsum("nij,ni->nj", carry, right).ravel()
    expected = np.linalg.solve(dense_of(case.graph, diagonal, off), pulled).reshape(SIZE, -1)
    found = case.edges.solve_with_old_factor(factor, case.poses, moved, right)
    assert_allclose(found, np.einsum("nij,nj->ni", carry, expected), atol=1e-9)


def test_the_distance_of_an_edge_left_out_is_the_change_of_the_linear_optimum(case):
    root = np.linalg.cholesky(case.information).swapaxes(1, 2)
    a, b = root @ case.jacobian, (root @ case.residual[..., None])[..., 0]

    def optimum(chosen):
        rows, right = a[chosen].reshape(-1, a.shape[2]), b[chosen].ravel()
        return np.square(rows @ np.linalg.lstsq(rows, right, rcond=1e-7)[0] - right).sum()

    count, axes = len(b), len(case.axes)
    drops = [optimum(np.arange(count)) - optimum(np.arange(count) != e) for e in range(count)]
    factor = factor_of(case.graph, *case.edges.hessian(case.poses, None))
    step = factor.solve(case.edges.gradient(case.poses, None)[1])
    own, cross = factor.invert()
    covariance = case.edges.residual_covariances(case.poses, own, cross)
    bound = case.edges.residual_covariances(case.poses, own, None)
    assert np.linalg.eigvalsh(bound - covariance).min() > -1e-9

    information, ones = np.zeros((count, 6, 6)), np.ones(count)
    information[np.ix_(range(count), case.axes, case.axes)] = case.information
    residual, spread = case.edges.residuals(case.poses, step), np.full((count, axes), 3.0)
    found = kernels.compare_with_offset(residual, covariance, information, True, 1, ones, spread)
    assert_allclose(found[0], drops, atol=1e-5)
    assert (found[2] == axes).all()

    residual = case.edges.residuals(case.poses, None)
    found = kernels.compare_with_offset(residual, covariance, information, False, 2, ones, spread)
    narrow = 2 * covariance + np.linalg.inv(case.information)
    wide = narrow + 9 * np.eye(axes)
    for distance, each in (found[0], narrow), (found[1], wide):
        assert_allclose(
            distance, np.einsum("mi,mij,mj->m", residual, np.linalg.inv(each), residual)
        )
    assert_allclose(found[3], np.log(np.linalg.det(wide) / np.linalg.det(narrow)) / 2)


def test_pieces_and_the_start():
    source, target = np.array([4, 0, -1, 1, 3, 2]), np.array([1, 2, 5, 3, 4, 0])
    piece, joins = kernels.label_components(6, source, target)
    assert piece.tolist() == [0, 1, 0, 1, 1, 2]
    assert joins.tolist() == [True, True, False, True, False, False]
    graph, truth = wander(40, 20, sigmas=(0, 0))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(graph.source), 1))
    arrays = graph.source, graph.target, kernels.from_poses(graph.measured) * signs
    start = kernels.Edges(40, *arrays, graph.information, False).initial_poses(np.ones(len(signs)))
    assert_allclose(
        kernels.to_poses(start), kernels.to_poses(kernels.from_poses(truth)), atol=1e-11
    )


def test_a_neighbourhood_has_every_usable_edge_of_its_inner_poses():
    rng, adjacency = np.random.default_rng(0), kernels.Adjacency()
    target = rng.integers(1, 200, 400)
    source, usable = rng.integers(-1, target), rng.random(400) < 0.9
    for part in np.split(np.arange(400), 4):
        adjacency.extend(200, source[part], target[part])
    poses, inner, ids, sources, targets = adjacency.around(np.array([7, -1, 150]), 60, usable)
    touched = np.isin(source, poses[:inner]) | np.isin(target, poses[:inner])
    assert poses[:2].tolist() == [7, 150] and 60 <= len(ids) < 100
    np.testing.assert_array_equal(ids, np.flatnonzero(touched & usable))
    np.testing.assert_array_equal(
        np.append(poses, -1)[np.array([sources, targets])], [source[ids], target[ids]]
    )
    with pytest.raises(ValueError, match="seed"):
        adjacency.around(np.array([200]), 60, usable)
