"""What each kind of line means."""

import numpy as np
import pytest
from graph_files import PLANAR, SPATIAL, assert_same, read
from scipy.spatial.transform import Rotation

import dq_slam
from dq_slam.graph import is_odometry

IN_PLANE = np.ix_([0, 1, 5], [0, 1, 5])
UPPER = np.triu_indices(6)


def test_planar_lines(tmp_path, caplog):
    graph = read(tmp_path, PLANAR)
    assert graph.planar and graph.keys == ["0", "1", "2"] and not caplog.records
    assert (graph.source.tolist(), graph.target.tolist()) == ([0, 1, 2], [1, 2, 0])
    assert is_odometry(graph).tolist() == [True, True, False]
    assert graph.measured[0] == pytest.approx(
        [1.0125, -0.03, 0, 0, 0, np.sin(0.785), np.cos(0.785)]
    )
    expected = np.zeros((6, 6))
    expected[IN_PLANE] = [[44.5, 1.25, -2.5], [1.25, 55.25, 3.75], [-2.5, 3.75, 1200.5]]
    assert np.array_equal(graph.information[0], expected)


@pytest.mark.parametrize(("convention", "angle"), [(None, 0.5), ("g2o", 0.5), ("gtsam", 1)])
def test_spatial_lines(tmp_path, convention, angle):
    graph = read(tmp_path, SPATIAL, convention=convention)
    assert not graph.planar
    assert graph.measured[0] == pytest.approx([1, 0.5, -0.25, 0.36, 0.48, 0, 0.8])
    stated, scale = np.array(SPATIAL.split()[-21:], float), np.repeat([1, angle], 3)
    assert np.array_equal(graph.information[0][UPPER], stated * np.outer(scale, scale)[UPPER])
    assert np.array_equal(graph.information[0], graph.information[0].T)


def test_an_unknown_convention_is_refused(tmp_path):
    with pytest.raises(dq_slam.GraphError, match="expected g2o or gtsam"):
        read(tmp_path, SPATIAL, convention="ceres")


def test_toro_has_its_own_planar_order(tmp_path, caplog):
    toro = read(tmp_path, "VERTEX2 0 1 2 3\nEDGE2 0 1 1 2 0.5 40 1 50 60 2 3\n")
    assert_same(toro, read(tmp_path, "VERTEX_SE2 0 1 2 3\nEDGE_SE2 0 1 1 2 0.5 40 1 2 50 3 60\n"))
    assert not caplog.records


def test_a_toro_tag_over_g2o_order_is_noticed(tmp_path, caplog):
    graph = read(tmp_path, "EDGE2 0 1 1 2 0.5 40 0 0 50 0 60\n")
    assert np.array_equal(graph.information[0][IN_PLANE], np.diag([40, 50, 60]))
    assert "g2o's order" in caplog.text


def test_toro_in_space_has_euler_angles_and_radians(tmp_path):
    matrix = SPATIAL.split()[-21:]
    graph = read(tmp_path, f"VERTEX3 0 0 0 0 0.3 0 0\nEDGE3 0 1 1 2 3 .1 -.2 .9 {' '.join(matrix)}")
    turn = Rotation.from_euler("xyz", [0.1, -0.2, 0.9]).as_quat()
    assert graph.measured[0] == pytest.approx([1, 2, 3, *turn])
    assert graph._vertices[0] == pytest.approx([0, 0, 0, np.sin(0.15), 0, 0, np.cos(0.15)])
    assert np.array_equal(graph.information[0][UPPER], np.array(matrix, float))


@pytest.mark.parametrize(
    ("line", "diagonal"),
    [("EDGE2 0 1 1 0 0", [1, 1, 0, 0, 0, 1]), ("EDGE3 0 1 1 0 0 0 0 0", [1] * 6)],
)
def test_toro_edges_with_no_information(tmp_path, caplog, line, diagonal):
    assert np.array_equal(read(tmp_path, line).information[0], np.diag(diagonal))
    assert "no information" in caplog.text


def test_equiv_adds_nothing_to_its_edge(tmp_path, caplog):
    edges = "EDGE2 0 1 1 0 0 1 0 1 1 0 0\nEDGE2 1 2 0.1 0 0 1 0 1 1 0 0\n"
    assert_same(read(tmp_path, edges + "EQUIV 2 1\n"), read(tmp_path, edges))
    assert not caplog.records
    assert read(tmp_path, edges + "EQUIV 0 9\n").keys == ["0", "1", "2"]
    assert "1 EQUIV with no edge" in caplog.text


def test_odometry_lines_state_covariances(tmp_path):
    graph = read(tmp_path, "ODOMETRY 0 1 1 0 0 0.25 0 0 0.5 0 0.01\n")
    assert np.diag(graph.information[0]) == pytest.approx([4, 2, 0, 0, 0, 100])


def test_edges_keep_their_order_across_tags(tmp_path):
    lines = "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\nEDGE2 1 2 2 0 0\nEDGE_SE2 2 3 3 0 0 1 0 0 1 0 1\n"
    assert read(tmp_path, lines).measured[:, 0].tolist() == [1, 2, 3]


def test_the_first_pose_stays_at_its_vertex(tmp_path):
    assert dq_slam.solve(read(tmp_path, SPATIAL)).poses[0] == pytest.approx(
        [1, 2, 3, 0, 0, 0.6, 0.8]
    )


@pytest.mark.parametrize("lines", ["FIX 2 1\n", "FIX 1\nFIX 2\nFIX 1\n"])
def test_fixed_poses_stay_at_their_vertices(tmp_path, lines):
    poses = dq_slam.solve(read(tmp_path, lines + PLANAR)).poses
    assert poses[1:, :2] == pytest.approx(np.array([[2.375, -1.75], [1.875, -0.875]]))


@pytest.mark.parametrize(
    ("text", "prior", "axes"),
    [
        (PLANAR, "EDGE_PRIOR_SE2 1 70 80 0.5 9 0 0 9 0 9", [0, 1, 5]),
        (PLANAR, "EDGE_PRIOR_SE2_XY 1 70 80 9 0 9", [0, 1]),
        (SPATIAL, "EDGE_SE3_PRIORXY 1 70 80 9 0 9", [0, 1]),
        (SPATIAL, "EDGE_SE3_PRIORXYZ 1 70 80 5 9 0 0 9 0 9", [0, 1, 2]),
        (SPATIAL, "EDGE_SE3_XYZ_PRIOR 1 0 70 80 5 9 0 0 9 0 9", [0, 1, 2]),
        (
            "PARAMS_SE3OFFSET 4 0 0 0 0 0 0 1\n" + SPATIAL,
            "EDGE_SE3_PRIOR 1 4 70 80 5 0 0 0 1 9 0 0 0 0 0 9 0 0 0 0 9 0 0 0 36 0 0 36 0 36",
            range(6),
        ),
    ],
    ids=range(6),
)
def test_priors(tmp_path, text, prior, axes):
    graph = read(tmp_path, text + prior)
    assert graph.keys == ["0", "1", "2"] and (graph.source[-1], graph.target[-1]) == (-1, 1)
    assert np.array_equal(graph.information[-1], np.diag(9.0 * np.isin(range(6), axes)))
    assert dq_slam.solve(graph).poses[1, :2] == pytest.approx([70, 80], abs=1e-3)


def test_sensor_offsets_are_taken_out(tmp_path):
    lines = f"PARAMS_SE2OFFSET 0 1 0 0\nPARAMS_SE2OFFSET 1 0 2 {np.pi / 2}\n"
    graph = read(tmp_path, lines + f"EDGE_SE2_OFFSET 5 6 0 1 3 0 {np.pi / 2} 1 0 0 4 0 9\n")
    assert graph.keys == ["5", "6"]
    assert graph.measured[0] == pytest.approx([4, -2, 0, 0, 0, 0, 1])
    expected = [[4, 0, -8], [0, 1, 0], [-8, 0, 25]]
    assert graph.information[0][IN_PLANE] == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    "ids",
    [
        [-7, -2, 0],
        [ord("x") << 56, (ord("x") << 56) + 1, (ord("x") << 56) + 2],
        [-(2**63), 2**53 + 1, 2**64 - 1],
        [9, 10, 100],
    ],
)
def test_any_64_bit_ids(tmp_path, ids):
    lines = [f"EDGE_SE2 {ids[a]} {ids[a + 1]} 1 0 0 1 0 0 1 0 1\n" for a in (1, 0)]
    graph = read(tmp_path, "".join(lines))
    assert graph.keys == list(map(str, ids))
    assert graph.source.tolist() == [1, 0] and graph._vertices is None


def test_other_lines_are_skipped_with_one_counted_warning(tmp_path, caplog):
    other = "VERTEX_XY 7 1 2\nBR 0 7 1 2 1 1\nBR 1 7 1 2 1 1\n"
    other += "PARAMS_CAMERACALIB 0 1 2\nFIX 7\n"
    graph = read(tmp_path, other + PLANAR)
    [warning] = caplog.messages
    assert "graph.txt: skipped 5 lines" in warning and "2 BR, 1 PARAMS_CAMERACALIB" in warning
    assert_same(graph, read(tmp_path, PLANAR))


def test_self_edges_are_skipped_with_a_warning(tmp_path, caplog):
    graph = read(
        tmp_path, PLANAR + "EDGE_SE2 1 01 0.1 0 0 1 0 0 1 0 1\nEDGE2 8 8 0 0 0 1 0 1 1 0 0\n"
    )
    assert "skipped 2 self-edges, from line 7" in caplog.text
    assert_same(graph, read(tmp_path, PLANAR))


def test_a_position_prior_is_of_its_sensor(tmp_path):
    lines = "PARAMS_SE3OFFSET 2 1 0 0 0.6 0 0 0.8\nVERTEX_SE3:QUAT 0 0 0 0 0 0 1 0\n"
    graph = read(tmp_path, lines + "EDGE_SE3_XYZ_PRIOR 0 2 5 6 7 1 0 0 1 0 1\n")
    np.testing.assert_allclose(dq_slam.solve(graph).poses[0, :3], [6, 6, 7], atol=1e-9)


@pytest.mark.parametrize("line", ["LANDMARK 0 1 3 4 0.5 0 0.25", "EDGE_SE2_XY 0 1 3 4 2 0 4"])
def test_landmarks_may_share_ids_with_poses(tmp_path, caplog, line):
    solution = dq_slam.solve(read(tmp_path, f"EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n{line}\n"))
    assert solution.keys == ["0", "1"] and "share ids" in caplog.text
    np.testing.assert_allclose(solution.landmarks["l1"], [3, 4, 0])
    np.testing.assert_allclose(solution.covariance("l1").diagonal()[:2], [0.5, 0.25])


def test_a_point_is_seen_from_its_sensor(tmp_path):
    lines = f"PARAMS_SE2OFFSET 3 1 0 {np.pi / 2}\nEDGE_SE2_POINTXY_OFFSET 0 9 3 2 0 4 0 100\n"
    solution = dq_slam.solve(read(tmp_path, lines))
    np.testing.assert_allclose(solution.landmarks["9"], [1, 2, 0], atol=1e-12)
    np.testing.assert_allclose(solution.covariance(9).diagonal()[:2], [0.01, 0.25])


def test_fixed_landmarks_place_the_robot(tmp_path):
    lines = "VERTEX_XY 7 10 0\nVERTEX_XY 8 10 4\nFIX 7 8\nEDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n"
    lines += "EDGE_SE2_XY 0 7 2 0 1 0 1\nEDGE_SE2_XY 1 8 -3 0 1 0 1\n"
    solution = dq_slam.solve(read(tmp_path, lines))
    np.testing.assert_allclose(solution.poses[:, :2], [[10, 2], [10, 1]], atol=1e-4)


def test_the_first_of_two_vertex_lines_counts(tmp_path, caplog):
    assert_same(read(tmp_path, PLANAR + "VERTEX_SE2 1 9 9 0\n"), read(tmp_path, PLANAR))
    assert "second, different pose, from line 7" in caplog.text


def test_an_indefinite_matrix_is_repaired_with_one_warning(tmp_path, caplog):
    graph = read(tmp_path, PLANAR + 2 * "EDGE_SE2 0 2 1 1 3 1 2 0 1 0 1\n")
    assert graph._repaired.tolist() == [3, 4]
    assert graph.information[3, :2, :2] == pytest.approx(np.full((2, 2), 1.5))
    assert caplog.messages == ["repaired 2 edge matrices that were not positive definite"]


def test_numbers_are_read_exactly(tmp_path):
    rng = np.random.default_rng(0)
    values = rng.normal(size=600) * 10.0 ** rng.integers(-30, 11, 600)
    styles = ["{!r}", "{:.3f}", "{:.15g}", "{:+.25E}", "{:.40f}", "{:.0f}."]
    texts = [styles[i % 6].format(value) for i, value in enumerate(values.tolist())]
    texts += ["1e-400", "4.9e-324", "-.5", "0.9007199254740993", "1E+003"]
    graph = read(tmp_path, "".join(f"EDGE2 0 1 {text} 0 0\n" for text in texts))
    assert graph.measured[:, 0].tolist() == list(map(float, texts))


def test_the_public_graphs_read_as_the_judge_reads_them(data_dir, judge):
    for name in ("CSAIL", "kitti_00", "parking-garage", "cubicle"):
        graph, expected = (f(data_dir / f"{name}.g2o") for f in (dq_slam.load, judge.read_graph))
        keys = np.array(graph.keys)
        assert keys[graph.source].tolist() == expected.source
        assert keys[graph.target].tolist() == expected.target
        np.testing.assert_allclose(graph.measured, expected.measured, atol=1e-4)
        np.testing.assert_allclose(graph.information, expected.information, 1e-9, 1e-6)
