"""Other programs' lines. Each expected cost is the writer's own error, worked out here."""

import gzip
import tracemalloc

import numpy as np
import pytest
from graph_files import PLANAR, SPATIAL, assert_same, read
from scipy.spatial.transform import Rotation
from test_variants import VARIANTS

import dq_slam
from dq_slam import GraphError, kernels
from dq_slam.io import _decoding

W3, W6 = "40 1 2 50 3 60", SPATIAL.split()[-21:]
STEP = f"EDGE_SE3:QUAT 1 2 1 0 0 0 0 0 1 {' '.join(W6)}\n"
RTABMAP = f"""\
PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1
VERTEX_SE3:QUAT 1 0 0 0 0 0 0 1
VERTEX_SWITCH 2 1
EDGE_SWITCH_PRIOR 2 1 1.0
{STEP.strip()} 0
EDGE_SE3 2 9 0.5 2 0 0 0 0.6 0.8 {" ".join(W6)} 8
EDGE_SE3_SWITCHABLE 2 1 2 -1.25 0 0 0 0 0 1 {" ".join(W6)} 1
EDGE_POINTXYZ_PRIOR 2 7.5 8 9 {W3} 7
"""
HDL = f"""\
VERTEX_PLANE 20 0 0.6 0.8 -1.5 0.2 0.2 0.2
FIX 20
{STEP}EDGE_SE3_PLANE 1 20 0.28 0 0.96 0.5 {W3}
EDGE_SE3_PRIORVEC 1 0 0 -1 0.6 0 -0.8 {W3}
EDGE_SE3_PRIORQUAT 2 0.8 0.36 0.48 0 {W3}
"""
EXPMAP = SPATIAL.replace(":QUAT", ":EXPMAP")
BARE = "EDGE_SE3:QUAT 0 1 1.5 0 0 0 0 0 1\nEDGE_SE3:QUAT 1 2 1 0 0 0 0 0.6 0.8\n"
ISAM = (
    "ODOMETRY 0 1 1.5 0 0 50 2 3 40 4 100\nLANDMARK 1 7 2 3 10 1 20\nEDGE2 1 2 1 0 0 5 0 0 6 0 7\n"
)
NUDGE = 1e-4 * np.array([1.0, -2, 3, 2, 1, -3])


def matrix(numbers, size):
    upper = np.zeros((size, size))
    upper[np.triu_indices(size)] = np.array(numbers.split() if size == 3 else numbers, float)
    return upper + np.triu(upper, 1).T


def nudged(pose):
    turn = Rotation.from_quat(pose[3:].copy())
    return pose[:3] + turn.apply(NUDGE[:3]), turn * Rotation.from_rotvec(NUDGE[3:])


def cost(graph, edge, poses):
    rows = np.tile([0, 0, 0, 0, 0, 0, 1.0], (len(graph.keys), 1))
    for row, (place, turn) in poses.items():
        rows[row] = np.r_[place, turn.as_quat()]
    arrays = graph.source, graph.target, kernels.from_poses(graph.measured), graph.information
    edges = kernels.Edges(len(rows), *arrays, False, graph._lever_arms, graph._free_axes)
    return edges.chi2(kernels.from_poses(rows))[edge]


def test_rtabmap(tmp_path, caplog):
    graph = read(tmp_path, RTABMAP)
    assert graph.keys == ["1", "2", "9"] and not graph.landmarks
    assert (graph.source.tolist(), graph.target.tolist()) == ([0, 1, 1, -1], [1, 2, 0, 1])
    np.testing.assert_allclose(graph.measured[1:, :3], [[0.5, 2, 0], [-1.25, 0, 0], [7.5, 8, 9]])
    np.testing.assert_allclose(graph.information[:3], [read(tmp_path, STEP).information[0]] * 3)
    np.testing.assert_allclose(graph.information[3, :3, :3], matrix(W3, 3))
    assert "--robust" in caplog.text and "skipped" not in caplog.text


def test_rtabmap_in_the_plane_with_a_point_that_has_a_poses_vertex(tmp_path):
    text = (
        f"VERTEX_SE2 9 1 2 0\nEDGE_SE2_SWITCHABLE 1 2 3 1 0 0.5 {W3}\nEDGE_SE2_XY 2 9 1 2 4 0 4\n"
    )
    graph = read(tmp_path, text)
    assert (graph.keys, graph.landmarks) == (["1", "2"], ("9",))
    np.testing.assert_allclose(graph.information[0][np.ix_([0, 1, 5], [0, 1, 5])], matrix(W3, 3))


def test_an_extra_field_is_a_link_type_only_if_every_line_has_one(tmp_path):
    for text in STEP + f"{STEP.strip()} 1\n", f"{STEP.strip()} 0.5\n":
        with pytest.raises(GraphError, match="expected 30 fields"):
            read(tmp_path, text)


def test_hdl_floor_planes(tmp_path, caplog):
    graph = read(tmp_path, HDL)
    assert graph.keys == ["1", "2"] and not caplog.records
    # Any pose that sees the plane as measured will do: slide along it, and turn about its normal.
    normal, start = np.array([0, 0.6, 0.8]), graph.measured[1]
    turn = Rotation.from_rotvec(0.7 * normal) * Rotation.from_quat(start[3:].copy())
    place, turn = nudged(np.r_[start[:3] + np.array([3, 0.8, -0.6]), turn.as_quat()])
    local, seen = turn.inv().apply(normal), np.array([0.28, 0, 0.96])
    axes = Rotation.from_euler("ZY", [np.arctan2(local[1], local[0]), -np.arcsin(local[2])])
    x, y, z = axes.inv().apply(seen)
    error = np.array(
        [np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)), 0.5 - (place @ normal - 1.5)]
    )
    assert cost(graph, 1, {0: (place, turn)}) == pytest.approx(
        error @ matrix(W3, 3) @ error, rel=1e-2
    )


def test_hdl_vector_and_rotation_priors(tmp_path):
    graph = read(tmp_path, HDL)
    turn = Rotation.from_rotvec([0, 0, 2]) * Rotation.from_quat(graph.measured[2, 3:].copy())
    first, second = (
        nudged(np.r_[5, 6, 7, turn.as_quat()]),
        nudged(np.array([5, 6, 7, 0.36, 0.48, 0, 0.8])),
    )
    errors = (
        first[1].inv().apply([0, 0, -1]) - [0.6, 0, -0.8],
        second[1].as_quat()[:3] - [0.36, 0.48, 0],
    )
    for edge, error in enumerate(errors, 2):
        expected = error @ matrix(W3, 3) @ error
        assert cost(graph, edge, {0: first, 1: second}) == pytest.approx(expected, rel=1e-2)


def test_a_plane_that_is_not_fixed_is_skipped_and_the_warning_says_what_is_lost(tmp_path, caplog):
    assert len(read(tmp_path, HDL.replace("FIX 20", "BR 1 7 0.5 2 1 1")).source) == 3
    assert "nothing keeps those poses level" in caplog.text
    assert "1 BR. The result lacks the loops that those sightings close" in caplog.text


def test_expmap_errors_have_the_rotation_first_and_are_in_the_maps_frame(tmp_path):
    graph = read(tmp_path, EXPMAP)
    assert_same(graph, read(tmp_path, SPATIAL), arrays=["measured", "_vertices"])
    target = graph._vertices[1]
    source = dq_slam.algebra.compose(target, dq_slam.algebra.invert(graph.measured[0]))
    place, turn = nudged(target)
    motion = turn * Rotation.from_quat(target[3:].copy()).inv()  # T2 Z^-1 T1^-1
    error = np.r_[motion.as_rotvec(), place - motion.apply(target[:3].copy())]
    poses = {0: (source[:3], Rotation.from_quat(source[3:])), 1: (place, turn)}
    assert cost(graph, 0, poses) == pytest.approx(error @ matrix(W6, 6) @ error, rel=1e-2)


def test_edges_with_no_information_get_the_default(tmp_path, caplog):
    np.testing.assert_allclose(
        read(tmp_path, BARE).information[1].diagonal(), [100] * 3 + [400] * 3
    )
    assert "state no information" in caplog.text


def test_isam_holds_square_roots_and_the_warning_names_the_flag(tmp_path, caplog):
    graph, root = read(tmp_path, ISAM), np.array([[50, 2, 3], [0, 40, 4], [0, 0, 100]])
    planar = graph.information[:, [0, 1, 5]][:, :, [0, 1, 5]]
    np.testing.assert_allclose(planar[[0, 2]], [root.T @ root, np.diag([25, 36, 49])])
    np.testing.assert_allclose(planar[1, :2, :2], [[100, 10], [10, 401]])
    assert "ambiguous" in caplog.text and "--convention gtsam" in caplog.text
    caplog.clear()
    assert_same(read(tmp_path, ISAM, convention="isam"), graph)
    covariances = read(tmp_path, ISAM.splitlines()[0], convention="gtsam")
    np.testing.assert_allclose(covariances.information[0, 5, 5], 0.01, rtol=0.01)
    assert not caplog.records
    points = read(tmp_path, "EDGE3 0 1 1 0 0 0 0 0\nPOINT3 1 5 1 2 3 2 0 0 3 0 4\n")
    np.testing.assert_allclose(points.information[1].diagonal(), [4, 9, 16, 0, 0, 0])


@pytest.mark.parametrize(
    "text", [RTABMAP, HDL, EXPMAP, BARE, ISAM], ids=["rtabmap", "hdl", "expmap", "bare", "isam"]
)
@pytest.mark.parametrize(
    "variant",
    [
        "crlf",
        "cr",
        "tabs",
        "lower case",
        "utf-16",
        "bom",
        "decimal commas",
        "csv with spaces",
        "gzip",
    ],
)
def test_however_it_was_saved(tmp_path, text, variant):
    changed = text.replace(" ", ", ") if variant == "csv with spaces" else VARIANTS[variant](text)
    assert_same(read(tmp_path, changed), read(tmp_path, text))


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_file_that_is_read_in_small_parts(tmp_path, monkeypatch, variant):
    expected = read(tmp_path, PLANAR)
    monkeypatch.setattr(_decoding, "_CHUNK", 7)
    assert_same(read(tmp_path, VARIANTS[variant](PLANAR)), expected)


@pytest.mark.parametrize("filler", [b"\n", b"# a comment\r\n", b" ", b"#"])
def test_blank_lines_and_comments_take_no_memory_and_keep_the_line_numbers(tmp_path, filler):
    count = 10**8 // len(filler)
    data = gzip.compress(filler * count + b"\nEDGE_SE2 0 1 nan\n", 1)
    tracemalloc.start()
    try:
        with pytest.raises(GraphError, match=f"line {count * filler.count(10) + 2}: EDGE_SE2"):
            read(tmp_path, data)
        assert tracemalloc.get_traced_memory()[1] < 6e7
    finally:
        tracemalloc.stop()


def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(_decoding, "MAX_UNPACKED", 2**20)
    with pytest.raises(GraphError, match="unpacks to over the limit"):
        read(tmp_path, gzip.compress(PLANAR.encode() + b"\n" * 2**21))


@pytest.mark.parametrize("vertices", [True, False])
def test_ids_that_are_used_again_are_warned_of(tmp_path, caplog, vertices):
    def run(turn):
        lines = [f"VERTEX_SE2 {k} {k} {k * turn} 0\n" for k in range(6 * vertices)]
        return "".join(
            lines + [f"EDGE_SE2 {k} {k + 1} 1 0 {turn} 1e4 0 0 1e4 0 1e4\n" for k in range(5)]
        )

    read(tmp_path, run(0) + run(0))
    assert not caplog.records
    read(tmp_path, run(0) + run(0.5))
    assert f"ids are used again from line {12 if vertices else 6}" in caplog.text
    assert "dq-slam merge" in caplog.text
