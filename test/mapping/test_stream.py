"""What counts as a new edge, keyframes from odometry, and the order of keys."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from stream_cases import drive, ends, hear, pose, take

from dq_slam import GraphError
from dq_slam.mapping.intake._intake import Intake
from dq_slam.mapping.messages._encode import encode_odometry, encode_transforms
from dq_slam.mapping.messages._standard import read_transforms
from dq_slam.mapping.messages._topics import robot_topics, shared_topics
from dq_slam.mapping.model import RULES, Settings, read_settings
from dq_slam.mapping.output._solver import MapSolver
from dq_slam.mapping.robots._history import PoseBuffer

FROM_ODOMETRY = Settings(keyframes_from_odom=True, keyframe_distance=0.99)
QUICK = settings(derandomize=True, deadline=None, max_examples=100, database=None)


def test_an_edge_is_new_if_its_ends_stamp_pose_or_covariance_is():
    intake = Intake(Settings())
    for value in pose(1, 0, 1), pose(1, 0, 1), pose(1, 0, 1 + 2 * np.pi):  # q is -q
        hear(intake, 0, 1, value)
    assert len(ends(take(intake)[0])) == 1
    hear(intake, 0, 1, pose(1, 0, 1))
    hear(intake, 1, 0, pose(1, 0, 1))
    hear(intake, 0, 1, pose(1, 0, 1), at=2)
    hear(intake, 0, 1, pose(1.000001, 0, 1))
    hear(intake, 0, 1, pose(1, 0, 1), covariance=np.eye(6))
    assert len(ends(take(intake)[0])) == 4
    assert (intake.state.counts["accepted"], intake.state.counts["repeated"]) == (5, 3)


@QUICK
@given(
    st.lists(st.tuples(st.integers(0, 2000), st.binary(max_size=8)), max_size=4), st.integers(0, 14)
)
def test_a_garbled_message_never_raises(changes, source):
    data = bytearray(encode_odometry(5, "a", "b", pose(1), np.eye(6)))
    for at, replacement in changes:
        data[at % len(data) : at % len(data) + 4] = replacement
    every = FROM_ODOMETRY.changed({name: "on" for name in RULES if name.endswith("_topic")})
    intake, topics = Intake(every), shared_topics(every) + robot_topics("", every)
    intake.receive(topics[source].read, bytes(data), 1)
    for batch in take(intake)[0]:
        assert np.isfinite(batch.poses).all() and np.isfinite(batch.information).all()


@QUICK
@given(
    st.lists(st.text(st.characters(min_codepoint=1, max_codepoint=0x2FFF), max_size=12), max_size=6)
)
def test_names_of_any_length_keep_the_rows_aligned(names):
    poses = np.arange(7.0 * len(names)).reshape(-1, 7)
    read = read_transforms(encode_transforms(3, names[::-1], names, poses))
    assert [each[:3] for each in read] == [
        (a, b, 3) for a, b in zip(names[::-1], names, strict=True)
    ]
    assert [list(each.pose) for each in read] == poses.tolist()


def test_keyframes_come_by_distance_and_by_angle_and_a_standstill_makes_none():
    intake = Intake(FROM_ODOMETRY)
    drive(intake, range(1, 6), [pose(x) for x in (0, 0.5, 1, 1.5, 1.5)])
    drive(intake, range(6, 106), [pose(1.5)] * 100)
    drive(intake, [106, 107], [pose(1.5, 0, 0.3), pose(1.5, 0, 0.6)])
    (batch,), samples = take(intake)
    assert ends([batch]) == [("0", "1"), ("1", "2")] and len(samples) < 10
    np.testing.assert_allclose(batch.poses, [pose(1), pose(0.5, 0, 0.6)], atol=1e-12)


def test_quick_odometry_is_stored_thinned_and_resumes_to_the_same_poses():
    live, resumed = Intake(FROM_ODOMETRY), Intake(FROM_ODOMETRY)
    drive(live, 1 + np.arange(500) / 100, [pose(k / 100) for k in range(500)])
    batches, samples = take(live)
    assert len(samples) < 75
    resumed.restore([*samples, *batches])
    for intake in live, resumed:
        hear(intake, "@1.555", "@4.321", pose())
    np.testing.assert_allclose(take(resumed)[0][0].poses, take(live)[0][0].poses, atol=1e-9)


def test_replayed_odometry_adds_nothing_and_restarted_odometry_is_a_new_piece(caplog):
    intake, line = Intake(FROM_ODOMETRY), [pose(x) for x in range(6)]
    for _ in range(2):
        drive(intake, range(10, 16), line)
    assert len(ends(take(intake)[0])) == 5
    drive(intake, range(30, 33), line[:3])
    assert ends(take(intake)[0]) == [("6", "7"), ("7", "8")]
    assert "started afresh" in caplog.text


def test_closures_by_stamp_name_keyframes_of_any_robot():
    intake = Intake(FROM_ODOMETRY.changed({"robots": ["a", "b"]}))
    for robot in "ab":
        drive(intake, [10, 11, 12], [pose(0), pose(1), pose(2)], robot)
    take(intake)
    hear(intake, "a/@10.0000001", "b/@11.25", pose())
    hear(intake, "a/@9", "b/1", pose())
    hear(intake, "c/@10", "b/1", pose())
    (batch,), _ = take(intake)
    assert ends([batch]) == [("b/1", "b/@11.250000000"), ("a/0", "b/@11.250000000")]
    np.testing.assert_allclose(batch.poses[0], pose(0.25), atol=1e-12)
    assert intake.drops.total == 2


@QUICK
@given(st.permutations(range(6)))
def test_the_order_of_keys_does_not_depend_on_the_order_of_edges(order):
    edges = [("k8", "k9", 2), ("k9", "k10", 3), ("k10", "dock", 4), ("dock", "k11", 5)]
    edges += [("k11", "k12", 6), ("k8", "k10", 1)]  # a closure with a loose stamp
    intake, solver = Intake(Settings()), MapSolver(Settings())
    for source, target, at in (edges[k] for k in order):
        hear(intake, source, target, pose(1), at)
    solver.apply(take(intake)[0][0])
    graph, stamps, rows = solver.graph()
    assert [graph.keys[row] for row in rows] == ["k8", "k9", "k10", "dock", "k11", "k12"]
    assert (stamps[rows[:4]] / 1e9).tolist() == [2, 2, 3, 4]


def test_a_pose_buffer_stays_bounded_and_interpolates_the_short_way_round():
    buffer = PoseBuffer(100)
    for k in range(1000):
        buffer.add(10 * k, pose(k, 0, (0.01 * k + np.pi) % (2 * np.pi) - np.pi))
    assert len(buffer.stamps) <= 100
    found = np.array(buffer.at(9425))  # the quaternion changes sign here
    assert found[0] == 942.5 and abs(found[3:] @ pose(0, 0, 9.425)[3:]) == pytest.approx(1)


def test_a_parameter_file_is_read_as_ros_reads_it(tmp_path):
    pytest.importorskip("yaml")
    path = tmp_path / "params.yaml"
    path.write_text(
        "/**: {ros__parameters: {planar: true, use_sim_time: true, robots: []}}\n"
        "fleet: {dq_slam: {ros__parameters: {keyframe_distance: 1e-1}}}\n"
        "other: {ros__parameters: {map_frame: world}}\n"
    )
    assert read_settings(path) == Settings(planar=True, keyframe_distance=0.1)
    for text, says in ("a: [", "params.yaml"), ("planar: true", "expected ros__parameters"):
        path.write_text(text)
        with pytest.raises(GraphError, match=says):
            read_settings(path)
