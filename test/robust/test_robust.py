"""Robust mode, in batch and streamed."""

from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from solver_cases import between, compose, edges_of, extra, joined, poses_by, shape_gap

import dq_slam
from dq_slam.simulation import batches, measure, motions, stream, take, wander, with_false_closures

both_spaces = pytest.mark.parametrize("planar", [True, False])


@pytest.fixture(params=["batch", "streamed"])
def judged(request):
    """Gives a graph's poses and rejected edges, in the graph's own numbering."""

    def run(graph):
        if request.param == "batch":
            solution = dq_slam.solve(graph, robust=True)
            return solution.poses, solution.rejected.tolist()
        last = deque(stream(graph, dq_slam.Backend(graph.planar, robust=True)), maxlen=1)[0][1]
        return poses_by(last, graph.keys), sorted(np.concatenate(batches(graph))[last.rejected])

    return run


def laps(pairs, planar, seed=0, sigmas=(0.01, 0.002), size=120):
    """Laps of 60 poses, a metre apart, with closures between the given pairs."""
    angle = np.arange(size) * 2 * np.pi / 60
    twists = np.zeros((size, 6))
    twists[:, 0], twists[:, 1], twists[:, 5] = 10 * np.sin(angle), 10 - 10 * np.cos(angle), angle
    older, newer = np.array(pairs).T
    ends = np.r_[0 : size - 1, older], np.r_[1:size, newer]
    return measure(motions(twists), *ends, sigmas, planar, np.random.default_rng(seed))


def spoiled(graph, edges, twist):
    measured = graph.measured.copy()
    measured[edges] = compose(measured[edges], motions(np.array([twist], float)))
    return replace(graph, measured=measured)


def without(graph, edges):
    return dq_slam.solve(take(graph, np.delete(np.arange(len(graph.source)), edges))).poses


@both_spaces
@pytest.mark.parametrize(("share", "group"), [(0.1, 1), (0.5, 1), (0.9, 1), (0.3, 4)])
def test_false_closures_are_rejected_and_no_true_one(judged, planar, share, group):
    graph, _ = wander(300, 100, planar, seed=1)
    clean = dq_slam.solve(graph)
    dirty = with_false_closures(graph, clean.poses, share, 2, group)
    poses, rejected = judged(dirty)
    assert rejected == list(range(len(graph.source), len(dirty.source)))
    assert shape_gap(poses, clean.poses) < 0.02


@both_spaces
@pytest.mark.parametrize("claimed", [1e-6, 1e-3, 1e3, 1e6])
def test_misstated_covariances_change_nothing(judged, planar, claimed):
    graph, truth = wander(200, 60, planar, seed=3)
    dirty = with_false_closures(graph, truth, 0.3, 4)
    _, rejected = judged(replace(dirty, information=dirty.information * claimed))
    assert rejected == list(range(len(graph.source), len(dirty.source)))


@both_spaces
@pytest.mark.parametrize("sigmas", [(0, 0), (0.01, 0.002)])
@pytest.mark.parametrize("true", [0, 1, 3])
def test_one_false_closure_among_few(judged, planar, sigmas, true):
    graph = laps([(k * 17, k * 17 + 60) for k in range(true)] + [(10, 100)], planar, 0, sigmas)
    graph.measured[-1] = graph.measured[0]
    graph = replace(graph, information=np.tile(np.diag([1e4] * 6), (len(graph.source), 1, 1)))
    assert judged(graph)[1] == [len(graph.source) - 1]


@both_spaces
@pytest.mark.parametrize("older", [(20, 21, 22), (5, 20, 38), range(0, 60, 2)])
@pytest.mark.parametrize("slip", [(0.5, 0, 0, 0, 0, 0.8), (0.3, 0.3, 0, 0, 0, -2.5)])
def test_closures_that_agree_outvote_slipped_odometry(judged, planar, older, slip):
    graph = spoiled(laps([(k, k + 60) for k in older], planar), [50], slip)
    poses, rejected = judged(graph)
    assert len(rejected) == 1
    assert abs(rejected[0] - 50) <= 1  # the edges of a chain are hard to tell apart
    assert np.median(np.abs(poses - without(graph, [50]))[:, :3]) < 0.05


@both_spaces
def test_a_slip_in_position_alone_is_found_where_closures_surround_it(judged, planar):
    pairs = [(k, k + 60) for k in range(60)]
    assert judged(spoiled(laps(pairs, planar), [80], (2, 1, 0, 0, 0, 0)))[1] == [80]


@both_spaces
def test_two_closures_do_not_outvote_odometry(judged, planar):
    graph = spoiled(laps([(20, 80), (21, 81)], planar), [50], (3, 0, 0, 0, 0, 1.5))
    assert judged(graph)[1] == [119, 120]


@both_spaces
@pytest.mark.parametrize("later", [(12, 13, 14, 15), (14, 20, 26, 32)])
def test_an_early_closure_is_dropped_when_later_ones_outvote_it(planar, later):
    graph = laps([(10, 70)] + [(k, k + 60) for k in later], planar, sigmas=(0.002, 0.0005))
    graph.information[:119] = np.eye(6) * 10  # odometry so vague that the false closure fits it
    graph = spoiled(graph, [119], (4, 3, 0, 0, 0, 0.3))
    backend = dq_slam.Backend(planar, robust=True)
    backend.add_edges(**edges_of(graph, slice(120)))
    assert not len(backend.update().rejected)
    for edge in range(120, 124):
        backend.add_edges(**edges_of(graph, [edge]))
        solution = backend.update()
    assert solution.rejected.tolist() == [119]
    assert shape_gap(solution.poses, without(graph, [119])) < 0.01


@both_spaces
def test_an_early_rejection_is_undone_when_later_closures_agree(planar):
    graph = spoiled(laps([(k, k + 60) for k in (20, 22, 24)], planar), [50], (0.2, 0, 0, 0, 0, 1))
    backend = dq_slam.Backend(planar, robust=True)
    backend.add_edges(**edges_of(graph, slice(120)))
    assert backend.update().rejected.tolist() == [119]
    backend.add_edges(**edges_of(graph, slice(120, None)))
    assert backend.update().rejected.tolist() == [50]


@both_spaces
def test_a_closure_that_overtakes_odometry_is_not_taken_for_it(planar):
    graph = spoiled(laps([(10, 119)], planar), [119], (8, 8, 0, 0, 0, 2))
    backend = dq_slam.Backend(planar, robust=True)
    for chosen in slice(118), [119], [118]:
        backend.add_edges(**edges_of(graph, chosen))
        solution = backend.update()
    assert solution.rejected.tolist() == [118]


@both_spaces
def test_a_false_first_closure_between_robots_is_outvoted(planar):
    graph, truth = wander(60, 15, planar)
    backend = dq_slam.Backend(planar, robust=True)
    for name in "ab":
        backend.add_edges(**edges_of(graph, prefix=name))
    for a, b, true in [(5, 50, 5), (10, 11, 11), (30, 29, 29), (45, 45, 45)]:
        backend.add_edges(**extra([f"a{a}"], [f"b{b}"], between(truth[a], truth[true]), [400] * 6))
        solution = backend.update()
    assert solution.rejected.tolist() == [2 * len(graph.source)]


@both_spaces
def test_a_wild_position_fix_is_rejected(planar):
    graph, truth = wander(100, 20, planar)
    chosen = np.arange(0, 100, 8)
    fixes = np.column_stack([truth[chosen, :3] + [4e5, 5e6, 0], np.tile([0, 0, 0, 1], (13, 1))])
    fixes[6, 0] += 40
    priors = extra(["map"] * 13, chosen, fixes, [25, 25, 25, 0, 0, 0])
    solution = dq_slam.solve(joined(edges_of(graph), priors, planar=planar), robust=True)
    assert solution.rejected.tolist() == [len(graph.source) + 6]
    backend = dq_slam.Backend(planar, robust=True)
    backend.add_edges(**edges_of(graph))
    for row in range(13):
        backend.add_edges(**{name: array[[row]] for name, array in priors.items()})
        streamed = backend.update()
    assert streamed.rejected.tolist() == solution.rejected.tolist()


def test_rejected_edges_are_reported_and_cost_no_fill():
    graph, truth = wander(1500, 400, seed=5, reach=100)
    dirty = with_false_closures(graph, truth, 0.7, 6)
    with pytest.raises(dq_slam.GraphError, match="memory limit"):
        dq_slam.solve(dirty, memory_limit=4e6)
    solution = dq_slam.solve(dirty, robust=True, memory_limit=4e6)
    assert solution.graph is dirty
    assert solution.edge_chi2[solution.rejected].min() > 100
    assert solution.chi2 == pytest.approx(np.delete(solution.edge_chi2, solution.rejected).sum())
    np.testing.assert_allclose(solution.covariance(9), dq_slam.solve(graph).covariance(9), 0, 1e-5)


@pytest.mark.parametrize("options", [{"refine": False}, {"method": "paper"}, {"loss": "huber"}])
def test_robust_mode_goes_with_the_other_options(options):
    graph, truth = wander(40, 12)
    solution = dq_slam.solve(with_false_closures(graph, truth, 0.2, 0), robust=True, **options)
    np.testing.assert_allclose(solution.poses, dq_slam.solve(graph, **options).poses, atol=1e-6)


@both_spaces
@pytest.mark.parametrize(("loss", "share"), [("huber", 0.5), ("cauchy", 0.1)])
def test_a_loss_gives_way_to_a_false_closure(planar, loss, share):
    graph = laps([(k, k + 60) for k in range(0, 60, 2)], planar)
    dirty, clean = spoiled(graph, [130], (5, 5, 0, 0, 0, 0)), without(graph, [130])
    softened = dq_slam.solve(dirty, loss=loss)
    assert not len(softened.rejected)
    assert shape_gap(softened.poses, clean) < share * shape_gap(dq_slam.solve(dirty).poses, clean)


@both_spaces
def test_the_order_of_arrival_does_not_change_the_verdict(planar):
    graph, truth = wander(200, 80, planar, seed=4)
    dirty = with_false_closures(graph, truth, 0.2, 0)
    order = np.random.default_rng(0).permutation(len(dirty.source))
    backend = dq_slam.Backend(planar, robust=True)
    for chosen in np.array_split(order, 15):
        backend.add_edges(**edges_of(dirty, chosen))
        solution = backend.update()
    assert sorted(order[solution.rejected]) == list(range(len(graph.source), len(order)))


@both_spaces
def test_position_fixes_outvote_a_lone_closure_between_robots(planar):
    graph, truth = wander(60, 15, planar)
    chosen, parts = np.arange(0, 60, 6), []
    fixes = np.column_stack([truth[chosen, :3], np.tile([0, 0, 0, 1], (10, 1))])
    for name in "ab":
        keys = [f"{name}{k}" for k in chosen]
        parts += edges_of(graph, prefix=name), extra(["map"] * 10, keys, fixes, [25] * 3 + [0] * 3)
    backend = dq_slam.Backend(planar, robust=True)
    for part in [*parts, extra(["a5"], ["b40"], truth[1], [400] * 6)]:
        backend.add_edges(**part)
        solution = backend.update()
    assert solution.rejected.tolist() == [len(solution.graph.source) - 1]
    assert solution.in_map.all()
    backend.add_edges(**extra(["a7"], ["b8"], between(truth[7], truth[8]), [400] * 6))
    assert backend.update().rejected.tolist() == solution.rejected.tolist()
