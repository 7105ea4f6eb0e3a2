"""The picture holds the poses and the edges, each in its colour."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import dq_slam
from dq_slam.graph import is_odometry
from dq_slam.io._plot import _polyline, plot
from dq_slam.simulation import wander
from dq_slam.solver import solved_vertices

BLUE, ORANGE = (0, 114, 178), (213, 94, 0)


def pixels(path, colour):
    """How many there are in the left and in the right panel."""
    image = imread(path)[:, :, :3] * 255
    found = (np.abs(image - colour).max(axis=2) < 30)[: int(0.85 * len(image))]
    return [half.sum() for half in np.array_split(found, 2, axis=1)]


@pytest.fixture
def figures(monkeypatch):
    saved = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: saved.append(figure))
    return saved


@pytest.mark.parametrize("planar", [True, False])
def test_rejected_closures_are_marked_in_both_panels(tmp_path, planar):
    graph, poses = wander(80, 20, planar)
    path = tmp_path / "picture.png"
    plot(path, graph, poses)
    assert min(pixels(path, BLUE)) > 200 and max(pixels(path, ORANGE)) == 0
    plot(path, graph, poses, rejected=np.flatnonzero(~is_odometry(graph)))
    assert min(pixels(path, ORANGE)) > 30


@pytest.mark.parametrize(("planar", "projection"), [(True, "rectilinear"), (False, "3d")])
def test_a_graph_is_drawn_in_its_own_dimension(tmp_path, figures, planar, projection):
    plot(tmp_path / "picture.png", *wander(80, 20, planar))
    assert [axes.name for axes in figures[0].axes] == [projection] * 2


def test_before_is_the_vertices_unless_they_are_placeholders(tmp_path, figures):
    graph, truth = wander(20, 0, True, (0, 0))
    for vertices in (truth * [2, 2, 1, 1, 1, 1, 1], truth[[0] * 20]):
        plot(tmp_path / "picture.png", replace(graph, _vertices=vertices), truth)
    drawn = [[axes.lines[0].get_xydata()[:-1] for axes in figure.axes] for figure in figures]
    expected = [[2 * truth[:, :2], truth[:, :2]], [truth[:, :2]] * 2]
    np.testing.assert_allclose(drawn, expected, atol=1e-9)


def test_a_line_is_lifted_where_edges_do_not_meet():
    line = _polyline(np.arange(6.0)[:, None], np.array([2, 0, 1, 3]), np.array([4, 2, 3, 5]))
    pairs = np.column_stack([line[:-1], line[1:]])
    assert pairs[~np.isnan(pairs).any(axis=1)].tolist() == [[0, 2], [1, 3], [2, 4], [3, 5]]


@pytest.mark.parametrize(("kind", "start"), [("svg", b"<?xml"), ("PDF", b"%PDF")])
def test_other_kinds_and_a_graph_of_one_prior(tmp_path, kind, start):
    graph = dq_slam.Graph.from_edges(["map"], ["$a_$"], [[1, 2, 3, 0, 0, 0, 1]])
    plot(tmp_path / f"picture.{kind}", graph, graph.measured)
    assert (tmp_path / f"picture.{kind}").read_bytes().startswith(start)


@pytest.mark.parametrize("planar", [True, False])
def test_each_kind_of_measurement_is_drawn(tmp_path, figures, planar):
    backend = dq_slam.Backend(planar)
    backend.add_edges([0, 1, 0], [1, 2, 2], wander(5, 0, planar)[1][1:4])
    backend.add_fixes([0, 2], [[0, 0, 0], [2, 1, 0]], lever_arm=[0.2, 0, 1])
    backend.add_gravity([1], [[0, 0, 1]], 0.1)
    backend.add_points([0, 1, 2], ["p", "p", "q"], [[1, 2, 0]] * 3)
    backend.remove_edges([2])
    solution = backend.update()
    plot(tmp_path / "picture.png", solution.graph, solved_vertices(solution))
    lines = {line.get_label(): line for line in figures[0].axes[1].lines}
    assert set(lines) == {
        "odometry (2)",
        "sightings (3)",
        "priors (2)",
        "gravity (1)",
        "landmarks (2)",
    }
