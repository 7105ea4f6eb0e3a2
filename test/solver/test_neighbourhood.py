"""Updates that solve only a neighbourhood give what a cold solve gives."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from solver_cases import between, difference, edges_of

import dq_slam
from dq_slam import Backend, GraphError
from dq_slam.algebra import rotation_matrix
from dq_slam.simulation import batches, exploration, patrol_graph

FEATURES = "plain", "fixes", "gravity", "fleet", "removals", "max_poses"


def is_local(solution):
    return solution.stages[0].name == "neighbourhood"


def patrol(feature, planar, robust, seed, size=800):
    """Yield each update of a robot that closes loops, with one more feature."""
    rng = np.random.default_rng(seed)
    graph, truth = patrol_graph(size, 2, planar, seed)
    backend = Backend(planar, robust, max_poses=2 * size if feature == "max_poses" else None)
    for count, chosen in enumerate(batches(graph, 5)):
        ids, key = backend.add_edges(**edges_of(graph, chosen)), 5 * count
        if feature in ("fixes", "removals"):
            wild = 30 * (robust and count % 13 == 12)
            backend.add_fixes([key], [rng.normal(truth[key, :3] + wild, 0.5)], [np.eye(3) / 4])
        if feature == "gravity":
            backend.add_gravity([key], [rng.normal(rotation_matrix(truth[key])[2], 0.01)], 0.01)
        if feature == "fleet":
            backend.add_edges(**edges_of(graph, chosen, prefix="b"))
        if feature == "fleet" and count > 130 and count % 4 == 0:
            backend.add_edges([key], [f"b{key}"], [[0, 0, 0]])
        if feature == "removals" and count % 20 == 19:
            backend.remove_edges(ids[-1:] + 1)
        yield backend.update()


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize(("seed", "feature"), list(enumerate(FEATURES)))
def test_each_update_is_within_a_thousandth_of_a_cold_solve(seed, feature, robust):
    solutions = list(patrol(feature, seed % 2 and feature != "gravity", robust, seed))
    local = list(filter(is_local, solutions))
    assert len(local) > 10
    for each in local[:: 1 + len(local) // 8]:  # they are read only now, after all later updates
        cold = dq_slam.solve(each.graph, robust=robust)
        assert each.chi2 == pytest.approx(cold.chi2, rel=1e-3)
        assert each.rejected.tolist() == cold.rejected.tolist()
        assert each.in_map.tolist() == cold.in_map.tolist() and each.warnings == cold.warnings
    last = local[-1]
    cold = dq_slam.solve(last.graph, robust=robust)
    for key in last.keys[1::40]:
        apart = difference(last.pose(key), cold.pose(key)).ravel()
        assert (np.abs(apart[:3]) <= cold.covariance(key).diagonal()[:3].max() ** 0.5 / 5).all()


@pytest.mark.parametrize("robust", [False, True])
def test_an_explorer_moves_few_poses_however_large_its_map(robust):
    graph, _ = exploration(3000, (1, 2, 5))
    backend, last = Backend(robust=robust), batches(graph, 1)[-20:]
    backend.add_edges(**edges_of(graph, np.arange(last[0].min())))
    before = backend.update().poses
    for chosen in last:
        backend.add_edges(**edges_of(graph, chosen))
        solution = backend.update()
        assert is_local(solution)
    np.testing.assert_array_equal(solution.poses[:2800], before[:2800])
    assert solution.chi2 == pytest.approx(solution.edge_chi2.sum(), rel=1e-9)
    assert solution.chi2 == pytest.approx(dq_slam.solve(graph).chi2, rel=1e-5)


@pytest.fixture
def explorer():
    """A back end whose last update was local, and the edges that it has yet to get."""
    graph, truth = exploration(400, (1, 2))
    backend, parts = Backend(robust=True), batches(graph, 1)
    for chosen in np.concatenate(parts[:-30]), parts[-30]:
        backend.add_edges(**edges_of(graph, chosen))
        assert backend.update().converged
    assert is_local(backend.update())
    return backend, [edges_of(graph, chosen) for chosen in parts[-29:]], truth


def test_a_solution_is_of_its_own_update_whenever_it_is_read(explorer):
    backend, rest, _ = explorer
    early, late = copy.deepcopy(backend).update(), backend.update()
    expected = pickle.loads(pickle.dumps(early))
    for edges in rest:
        backend.add_edges(**edges)
        backend.update().poses[:] = 0  # nor does a caller's writing reach any other
    backend.add_edges([10], ["10.5"], [[1, 0, 0]])
    backend.remove_edges([3])
    assert backend.update().poses.any(axis=1).all()
    np.testing.assert_array_equal(late.pose(370), expected.poses[370])
    with pytest.raises(GraphError, match="no pose has the key 371"):
        late.pose(371)
    for name in "poses", "keys", "piece", "in_map", "rejected", "edge_chi2":
        np.testing.assert_array_equal(getattr(late, name), getattr(expected, name))
    np.testing.assert_array_equal(late.covariance(370), expected.covariance(370))
    assert dataclasses.replace(late, chi2=1.0).keys == expected.keys


def test_a_false_closure_is_still_rejected_and_a_plain_solve_warns_of_it(explorer):
    backend, rest, truth = explorer
    ids = backend.add_edges([360], [370], [between(truth[300], truth[370])])
    assert backend.update().rejected.tolist() == ids.tolist()
    backend.add_edges(**rest[0])
    assert is_local(backend.update()) and backend.update().rejected.tolist() == ids.tolist()
    plain = Backend()
    plain.add_edges(**edges_of(exploration(400, (1, 2))[0]))
    assert not plain.update().warnings
    plain.add_edges([390], [399], [[60, 0, 0]])
    assert "what the covariances allow" in plain.update().warnings[0]
