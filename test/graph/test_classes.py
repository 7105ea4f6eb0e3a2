"""An edge has one class, whichever way it came in."""

import numpy as np
import pytest

import dq_slam
from dq_slam.graph import EdgeClass, edge_classes
from dq_slam.io import write_bag

STEP = [1.0, 0, 0, 0, 0, 0, 1]
CASES = {
    "numbers": ("0-1 1-2 2-3 0-3", "OOOC"),
    "gaps between the numbers": ("10-14 10-30 14-20 30-20", "OCOO"),
    "a closure that overtakes the odometry": ("0-1 1-2 0-3 2-3 3-4", "OOCOO"),
    "two robots": ("a0-a1 b0-b1 a1-b0", "OOC"),
    "no numbers": ("door-hall hall-desk door-desk", "OOC"),
    "a named tag": ("0-1 0-tag7 1-2 2-tag7", "OSOS"),
    "a tag whose id follows the poses'": ("0-1 1-2 2-3 0-4 1-4 2-4 3-4", "OOOSSSS"),
    "poses named by their stamps": ("0-1 1-2 1-@5.5 0-@5.5", "OOOC"),
    "time stamps": ("7.25-7.5 7.5-8.0 8.0-8.25 7.25-8.25", "OOOC"),
    "a closure that first names a robot": ("a0-a1 a1-b0 b0-b1", "OCO"),
    "a prior": ("map-1 0-1", "FO"),
}
LETTERS = {kind: kind.name[0] for kind in EdgeClass}


@pytest.mark.parametrize(("edges", "expected"), CASES.values(), ids=CASES)
def test_a_graph_a_file_and_a_backend_agree(edges, expected, tmp_path):
    sources, targets = zip(*(edge.split("-") for edge in edges.split()), strict=True)
    whole, backend = (
        dq_slam.Graph.from_edges(sources, targets, [STEP] * len(sources)),
        dq_slam.Backend(),
    )
    for source, target in zip(sources, targets, strict=True):
        backend.add_edges([source], [target], [STEP])
        backend.update()
    dq_slam.save(whole, tmp_path / "graph.g2o")
    for graph in whole, backend.update().graph, dq_slam.load(tmp_path / "graph.g2o"):
        assert "".join(LETTERS[kind] for kind in edge_classes(graph)) == expected


@pytest.mark.parametrize("name", ["gaps between the numbers", "two robots", "a named tag"])
def test_a_bag_agrees(name, tmp_path):
    pytest.importorskip("rosbags")
    edges, expected = CASES[name]
    sources, targets = zip(*(edge.split("-") for edge in edges.split()), strict=True)
    write_bag(dq_slam.Graph.from_edges(sources, targets, [STEP] * len(sources)), tmp_path / "bag")
    graph = dq_slam.load(tmp_path / "bag")
    ends = zip(graph.source, graph.target, edge_classes(graph), strict=True)
    found = {f"{graph.keys[a]}-{graph.keys[b]}": LETTERS[kind] for a, b, kind in ends}
    assert found == dict(zip(edges.split(), expected, strict=True))


@pytest.mark.parametrize("planar", [True, False])
def test_the_other_measurements(planar):
    backend = dq_slam.Backend(planar)
    backend.add_fixes([0], [[1, 2, 3]])
    backend.add_gravity([0], [[0, 0.1, 1]], 0.01)
    backend.add_points([0], [1], [[1, 2, 3]])
    backend.add_edges(["map"], [0], [STEP], [np.diag([np.inf] * 3 + [0.01, 0.01, np.inf])])
    assert "".join(LETTERS[kind] for kind in backend.update().graph._classes) == "FGSG"
