"""The public graphs, scored by a chi2 that shares no code with the solver."""

from functools import cache

import numpy as np
import pytest
from solver_cases import edges_of

import dq_slam
from dq_slam.graph import is_odometry
from dq_slam.simulation import chi2_from, measure, position_error, stream, with_false_closures

NAMES = [
    *("CSAIL", "MIT", "intel", "manhattan", "kitti_00", "city10000", "ais2klinik", "tinyGrid3D"),
    *(
        "smallGrid3D",
        "parking-garage",
        "sphere2500",
        "sphere_bignoise_vertex3",
        "torus3D",
        "cubicle",
    ),
]


@pytest.fixture(scope="module")
def solved(data_dir):
    return cache(lambda name: dq_slam.solve(dq_slam.load(data_dir / f"{name}.g2o")))


@pytest.fixture(scope="module")
def over_optimum(data_dir, judge, optima):
    read = cache(lambda name: judge.read_graph(data_dir / f"{name}.g2o"))

    def ratio(name, keys, poses):
        return judge.chi2(read(name), dict(zip(keys, poses, strict=True))) / optima[f"{name}.g2o"]

    return ratio


@pytest.mark.parametrize("name", NAMES)
def test_the_optimum_is_reached_however_the_graph_is_written(solved, over_optimum, name):
    solution, rng = solved(name), np.random.default_rng(0)
    graph = solution.graph
    assert over_optimum(name, graph.keys, solution.poses) == pytest.approx(1, abs=1e-3)
    labels = dict(zip(graph.keys, rng.integers(0, 2**63, len(graph.keys)).astype(str), strict=True))
    edges = edges_of(graph, rng.permutation(len(graph.source)))
    edges["poses"][:, 3:] *= rng.choice([-1, 1], (len(graph.source), 1))
    for end in "sources", "targets":
        edges[end] = [labels[key] for key in edges[end]]
    again = dq_slam.solve(dq_slam.Graph.from_edges(**edges, planar=graph.planar))
    back = {label: key for key, label in labels.items()}
    assert over_optimum(name, map(back.get, again.keys), again.poses) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "name", ["intel", "kitti_00", "city10000", "parking-garage", "sphere2500", "torus3D"]
)
def test_the_completion_alone_is_within_twice_the_optimum(solved, over_optimum, name):
    alone = dq_slam.solve(solved(name).graph, refine=False)
    assert over_optimum(name, alone.keys, alone.poses) < 2


@pytest.mark.parametrize("name", ["CSAIL", "intel", "smallGrid3D", "sphere2500"])
@pytest.mark.parametrize("seed", [1, 2])
def test_with_much_more_noise_no_start_is_better(solved, name, seed):
    graph, truth, rng = solved(name).graph, solved(name).poses, np.random.default_rng(seed)
    noisy = measure(truth, graph.source, graph.target, (0.1, 0.25), graph.planar, rng)
    assert dq_slam.solve(noisy).chi2 < 1.001 * chi2_from(noisy, truth)


@pytest.mark.parametrize("name", ["MIT", "intel", "manhattan", "parking-garage"])
def test_a_stream_ends_at_the_optimum(solved, over_optimum, name):
    graph = solved(name).graph
    *_, (_, last) = stream(graph, dq_slam.Backend(graph.planar))
    assert over_optimum(name, last.keys, last.poses) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_robust_mode_leaves_a_clean_graph_alone(solved, name):
    clean = solved(name)
    robust = dq_slam.solve(clean.graph, robust=True)
    assert len(robust.rejected) <= 0.01 * np.count_nonzero(~is_odometry(clean.graph))
    assert position_error(robust.poses, clean.poses) < 0.1


@pytest.mark.parametrize(
    ("name", "share", "error"),
    [
        *[("intel", 0.5, 0.1), ("CSAIL", 0.5, 0.1), ("sphere2500", 0.1, 0.1)],
        *[("manhattan", 0.1, 0.3), ("kitti_00", 0.3, 0.5), ("parking-garage", 0.03, 0.5)],
    ],
)
def test_false_closures_do_no_harm(solved, name, share, error):
    clean = solved(name)
    robust = dq_slam.solve(with_false_closures(clean.graph, clean.poses, share, 0), robust=True)
    assert position_error(robust.poses, clean.poses) < error
