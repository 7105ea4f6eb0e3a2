"""The batch solve, against a dense reference."""

import numpy as np
import pytest
from solver_cases import (
    IDENTITY,
    chi2,
    compose,
    edges_of,
    joined,
    poses_by,
    possible_gain,
    shape_gap,
)

import dq_slam
from dq_slam import Graph, GraphError
from dq_slam.graph import is_odometry
from dq_slam.simulation import chi2_from, measure, motions, take, wander

both = pytest.mark.parametrize("planar", [True, False])


@both
def test_ends_at_a_stationary_point_of_the_full_information(planar):
    graph, _ = wander(30, 12, planar, (0.1, 0.05))
    mix = np.random.default_rng(0).normal(size=(len(graph.source), 6, 6))
    edges = edges_of(graph) | {"information": mix @ mix.transpose(0, 2, 1) + np.eye(6)}
    graph = Graph.from_edges(**edges, planar=planar)
    solution = dq_slam.solve(graph)
    assert solution.converged
    assert solution.chi2 == pytest.approx(chi2(graph, solution.poses), rel=1e-9)
    assert solution.edge_chi2.sum() == pytest.approx(solution.chi2)
    assert possible_gain(graph, solution.poses) < 1e-7 * solution.chi2
    np.testing.assert_array_equal(solution.poses[0], IDENTITY)


@both
@pytest.mark.parametrize("closures", [0, 40])
@pytest.mark.parametrize("refine", [False, True])
def test_recovers_a_noise_free_graph_or_tree(planar, closures, refine):
    graph, truth = wander(200, 40, planar, (0, 0))
    graph = graph if closures else take(graph, is_odometry(graph))
    assert shape_gap(dq_slam.solve(graph, refine=refine).poses, truth) < 1e-8


def test_a_planar_graph_stays_exactly_in_the_plane():
    assert not dq_slam.solve(wander(300, 80, True)[0]).poses[:, 2:5].any()


@both
def test_the_completion_does_the_global_work(planar):
    graph, _ = wander(1500, 500, planar)
    solution, alone = dq_slam.solve(graph), dq_slam.solve(graph, refine=False)
    assert [stage.name for stage in solution.stages] == ["start", "completion", "refinement"]
    start, completion, refinement = solution.stages
    assert alone.chi2 == completion.chi2 == pytest.approx(chi2(graph, alone.poses))
    assert refinement.chi2 < completion.chi2 < min(2 * refinement.chi2, start.chi2 / 2)
    assert all(stage.iterations >= 1 and stage.seconds > 0 for stage in solution.stages)


def test_pieces_are_solved_one_by_one_and_reported(caplog):
    first, second = wander(40, 10)[0], wander(25, 8, seed=1)[0]
    solution = dq_slam.solve(joined(edges_of(first, prefix="a"), edges_of(second, prefix="b")))
    assert solution.chi2 == pytest.approx(dq_slam.solve(first).chi2 + dq_slam.solve(second).chi2)
    assert solution.piece.tolist() == [0] * 40 + [1] * 25
    assert solution.in_map.tolist() == [True] * 40 + [False] * 25
    assert "2 disconnected pieces" in caplog.text


def test_vertices_place_the_result_and_fixed_ones_hold():
    graph, truth = wander(30, 10)
    truth[:, :3] += [5, 6, 7]
    vertices = dict(zip(graph.keys, truth, strict=True))
    placed = dq_slam.solve(Graph.from_edges(**edges_of(graph), vertices=vertices))
    np.testing.assert_allclose(placed.poses[0], truth[0], atol=1e-12)
    held = dq_slam.solve(Graph.from_edges(**edges_of(graph), vertices=vertices, fixed=[3, 29]))
    np.testing.assert_allclose(poses_by(held, [3, 29])[:, :3], truth[[3, 29], :3], atol=1e-12)
    assert held.chi2 > placed.chi2
    assert possible_gain(graph, held.poses, [3, 29]) < 1e-6


def test_the_number_of_threads_changes_no_bit():
    graph, _ = wander(6000, 6000)
    one, four = (dq_slam.solve(graph, threads=count).poses for count in (1, 4))
    np.testing.assert_array_equal(one, four)


def test_an_empty_graph_has_an_empty_solution():
    solution = dq_slam.solve(Graph.from_edges([], [], []))
    assert (solution.keys, solution.poses.shape, solution.chi2) == ([], (0, 7), 0)


def test_progress_hears_each_stage():
    heard = []
    dq_slam.solve(wander(50, 10)[0], progress=lambda *call: heard.append(call))
    assert {("completion", 1), ("refinement", 1)} <= set(heard)


@pytest.mark.parametrize(
    "option", [{"method": "fast"}, {"loss": "l1"}, {"threads": 0}, {"memory_limit": -1}]
)
def test_a_wrong_option_is_named(option):
    with pytest.raises(GraphError, match=next(iter(option))):
        dq_slam.solve(wander(10, 2)[0], **option)


def test_a_factor_past_the_memory_limit_is_refused():
    with pytest.raises(GraphError, match="memory limit of 1 MiB"):
        dq_slam.solve(wander(5000, 1000)[0], memory_limit=2**20)


@both
@pytest.mark.parametrize("seed", range(3))
def test_a_loop_that_gathers_more_than_half_a_turn_of_error_is_unwound(planar, seed):
    twists, angle = np.zeros((300, 6)), np.linspace(0, 2 * np.pi, 300)
    twists[:, 0], twists[:, 1], twists[:, 5] = 50 * np.sin(angle), 50 - 50 * np.cos(angle), angle
    truth, rng = motions(twists), np.random.default_rng(seed)
    graph = measure(truth, np.arange(300), np.arange(1, 301) % 300, (0.01, 0.1), planar, rng)
    graph.measured[:] = compose(graph.measured, motions(np.array([[0, 0, 0, 0, 0, -0.016]])))
    assert dq_slam.solve(graph).chi2 < 1.001 * chi2_from(graph, truth)
