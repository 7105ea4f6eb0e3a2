"""What real drivers and tools send, through the intake and the solver."""

import math

import numpy as np
import pytest
from stream_cases import pose

from dq_slam.algebra import between, compose
from dq_slam.mapping.intake import Intake
from dq_slam.mapping.journal._format import decode, encode, header
from dq_slam.mapping.messages import (
    encode_odometry,
    encode_pose_with_covariance,
    encode_transforms,
    robot_topics,
    shared_topics,
)
from dq_slam.mapping.messages._encode import Message
from dq_slam.mapping.messages._readings import read_fix
from dq_slam.mapping.model import SECOND, Datum, Edge, Sample, Settings, read_settings, to_pose
from dq_slam.mapping.offline import input_topics
from dq_slam.mapping.output import MapSolver
from dq_slam.mapping.sensors import from_map

DATUM, NAN, INF = Datum(48.0, 11.0, 500.0), math.nan, math.inf
UNIT = np.eye(3)


def fix(at, position=(0, 0, 0), covariance=UNIT, status=0, frame="base_link", height=True):
    *place, altitude = from_map(DATUM, position)
    message = Message().header(round(at * SECOND), frame).numbers(status, "i1").numbers(0, "<u2")
    return bytes(
        message.numbers([*place, altitude if height else NAN]).numbers(covariance).numbers(2, "u1")
    )


def imu(at, force):
    message = Message().header(round(at * SECOND), "imu").numbers([0, 0, 0, 1, -1, *[0] * 20])
    return bytes(message.numbers([*force, *[0] * 9]))


class Node:
    """It makes its keyframes from the odometry."""

    def __init__(self, **parameters):
        self.settings = Settings().changed({"keyframes_from_odom": True, **parameters})
        self.intake, self.solver, self.events = Intake(self.settings), MapSolver(self.settings), []
        topics = shared_topics(self.settings) + robot_topics("", self.settings)
        self._readers = {each.name: each.read for each in topics}

    def hear(self, topic, data):
        self.intake.receive(self._readers[topic], data, SECOND)

    def mount(self, child, at):
        self.hear("/tf_static", encode_transforms(0, "base_link", child, np.array([at], float)))

    def odometry(self, at, where):
        self.hear("odom", encode_odometry(round(at * SECOND), "odom", "base_link", where, [0] * 36))

    def solve(self):
        self.intake.clock += 2
        self.events += (events := self.intake.take(final=True))
        for event in events:
            if not isinstance(event, Sample):
                self.solver.apply(event)
        return self.solver.solve(self.settings, pose())


@pytest.mark.parametrize("sensor", ["", "camera"])
def test_rviz_leaves_the_height_and_the_tilt_as_they_are(sensor):
    node = Node(keyframe_frame=sensor)
    node.mount("camera", to_pose((0.3, 0, 1, -math.pi / 2, 0, -math.pi / 2)))
    for at in range(1, 22):  # level ground, and then a slope of 10%
        node.odometry(at, to_pose((at - 1, 0, max(at - 11, 0) / 10, 0, -0.0997 * (at > 11), 0)))
    node.odometry(22, to_pose((20.3, 0, 1.03, 0, -0.0997, 0)))
    before = node.solve().whole.trajectories[""].poses
    rviz = np.diag([0.25, 0.25, 0, 0, 0, 0.07])
    node.hear("initialpose", encode_pose_with_covariance(22 * SECOND, "map", pose(5, 7, 1), rviz))
    after = node.solve().whole.trajectories[""].poses
    np.testing.assert_allclose(
        after, compose(compose(pose(5, 7, 1), pose(-20.3)), before), atol=2e-3
    )


@pytest.mark.parametrize(
    "hung", [(1.57, 0, 0), (0, 1.57, 0), (1.57, 1.57, 0), (3.14, 0, 0), (1, 0.785, 2)]
)
def test_in_the_plane_a_tag_may_hang_in_any_way(hung):
    node, rng = Node(planar=True, landmark_frames="tag"), np.random.default_rng(0)
    for at in range(1, 40):
        node.odometry(at, here := pose(3 * math.sin(at / 4), 3 - 3 * math.cos(at / 4), at / 4))
        noise = to_pose((0, 0, 0, *rng.normal(0, 0.02, 3)))
        seen = compose(between(here, to_pose((5, 1, 2, *hung))), noise)
        node.hear("/tf", encode_transforms(at * SECOND, "base_link", "tag", seen[None]))
    solution = node.solve().solution
    assert not len(solution.rejected) and solution.chi2 < 20


def test_a_first_fix_with_no_altitude_leaves_the_datums_height_open():
    node = Node(gnss_topic="fix")
    for at in range(1, 21):
        node.odometry(at, pose(at - 1))
        node.hear("fix", fix(at, (at - 1, 0, 0), height=at > 5))
        if at == 4:
            assert math.isnan(from_map(node.solve().datum, (0, 0, 0))[2])
    snapshot = node.solve()
    assert snapshot.datum.altitude == pytest.approx(500, abs=0.01)
    assert np.abs(snapshot.whole.poses[:, 2]).max() < 0.01
    resumed = Intake(node.settings)
    resumed.restore(decode(header(2) + encode(node.events, "map"), "map").events)
    assert resumed.state.datum == snapshot.datum


@pytest.mark.parametrize(
    ("stated", "read"),
    [
        (np.diag([1, 2, NAN]), np.diag([1, 2, INF])),
        ([[NAN, NAN, NAN], [NAN, 2, 1], [NAN, 1, 3]], [[INF, 0, 0], [0, 2, 1], [0, 1, 3]]),
        (np.full((3, 3), NAN), np.diag([9, 9, 36])),
        (np.diag([NAN] * 3), np.diag([9, 9, 36])),
    ],
)
def test_a_nan_variance_frees_its_axis(stated, read):
    np.testing.assert_array_equal(
        read_fix("", fix(1, covariance=stated))[0].covariance, np.ravel(read)
    )


def test_a_status_under_zero_is_no_fix():
    assert [len(read_fix("", fix(1, status=each))) for each in (-2, -1, 0, 2)] == [0, 0, 1, 1]


@pytest.mark.parametrize(("late", "delay"), [(0, 0), (2, 0), (2, 2), (-1, 0)])
def test_late_fixes_are_warned_of_until_gnss_delay_says_so(late, delay):
    node = Node(gnss_topic="fix", gnss_delay=delay, planar=True, datum=DATUM)
    times, rng = np.arange(0, 200, 0.1), np.random.default_rng(0)
    yaws = np.cumsum(0.03 * np.sin(times / 3) ** 3 + 0.002)
    places = np.cumsum(0.1 * (3 + 2 * np.sin(times / 2.3)) * np.exp(1j * yaws))
    for step, (at, place, yaw) in enumerate(zip(times + 10, places, yaws, strict=True)):
        node.odometry(at, pose(place.real, place.imag, yaw))
        if step % 10 == 5 and 10 < step < 1950:
            node.hear("fix", fix(at + late, rng.normal([place.real, place.imag, 0], 1)))
    own = node.solve().whole.trajectories[""]
    truth = np.interp(own.stamps / SECOND, times + 10, places)
    error = np.abs(own.poses[:, :2] @ [1, 1j] - truth).mean()
    if late == delay:
        assert error < 0.6 and not node.intake.warnings
    else:
        assert float(node.intake.warnings[0].split("set gnss_delay to ")[1]) == pytest.approx(
            late, abs=0.2
        )


def gravity_of(force, mount=(0, 0, 0, 0, 0, 0, 1)):
    node = Node(imu_topic="imu")
    node.mount("imu", mount)
    for step in range(10, 60):
        node.odometry(step / 10, pose(step / 10))
        node.hear("imu", imu(step / 10, force))
    graph = node.solve().solution.graph
    return graph.information[graph.source < 0], node.intake.drops.latest


def test_an_imu_in_g_is_as_good_as_one_in_metres():
    in_g, in_metres = gravity_of([0, 0, 1])[0], gravity_of([0, 0, 9.81])[0]
    assert len(in_g) > 3
    np.testing.assert_allclose(in_g, in_metres)


def test_an_imu_that_is_upside_down_against_its_tf_is_named():
    information, causes = gravity_of([0, 0, -9.81])
    assert not len(information) and "upside down against its TF" in next(iter(causes))
    information, causes = gravity_of([0, 0, -9.81], (0, 0, 0, 1, 0, 0, 0))
    assert len(information) and not causes


def test_two_antennas_with_equal_stamps_both_count_and_only_once():
    def hear(node):
        for at in range(1, 11):
            node.odometry(at, pose(at))
            for frame, side in ("left", 1), ("right", -1):
                node.mount(frame, pose(0, side))
                node.hear("fix", fix(at, (at, side, 0), frame=frame))
        return node.solve()

    node, resumed = Node(gnss_topic="fix"), Node(gnss_topic="fix")
    assert hear(node).edge_count == 9 + 20
    resumed.intake.restore(node.events)
    assert hear(resumed).edge_count == 0


def test_one_robots_restart_does_not_make_the_others_edges_new():
    def whole_graph(intake, robot, start):
        for key in range(5):
            times = start + key * SECOND, start + (key + 1) * SECOND
            intake.add_edge(
                Edge(f"{robot}/{key}", f"{robot}/{key + 1}", 0, times, pose(1, start / 1e12))
            )
        return intake.take()

    settings = Settings(robots=("a", "b"), detect_restarts=True)
    intake, resumed = Intake(settings), Intake(settings)
    events = whole_graph(intake, "a", SECOND) + whole_graph(intake, "b", SECOND)
    events += whole_graph(intake, "b", 50 * SECOND) + whole_graph(intake, "b", 90 * SECOND)
    resumed.restore(events)
    for each in intake, resumed:
        assert not whole_graph(each, "a", SECOND)
        assert (each.state.runs, each.state.counts["accepted"]) == (2, 20)


@pytest.mark.parametrize(
    ("robot", "frame", "expected"),
    [
        ("d", "odom", "d/odom"),
        ("odom", "odom", "odom/odom"),
        ("r1", "r10/odom", "r1/r10/odom"),
        ("r1", "r1/odom", "r1/odom"),
        ("my_r1", "my_r1_odom", "my_r1_odom"),
    ],
)
def test_a_frame_has_its_robots_name_only_as_a_whole_word(robot, frame, expected):
    assert Intake(Settings(robots=(robot,), odom_frame=frame)).state.robot(robot).frame == expected


def test_a_params_file_is_checked_for_misspelt_names(tmp_path, caplog):
    (file := tmp_path / "p.yaml").write_text(
        "/**: {ros__parameters: {keyframe_distnace: 1, base_frame_id: a, use_sim_time: true}}\n"
        "dq_slam: {ros__parameters: {gps: fix, planar: true}}\n"
        "amcl: {ros__parameters: {plannar: true}}\n"
    )
    assert read_settings(file).planar
    assert [text.split()[3] for text in caplog.messages] == ["keyframe_distnace", "gps"]
    assert caplog.messages[0].endswith("the nearest is keyframe_distance")


@pytest.mark.parametrize("edges", [{"/r/edges": "nav_msgs/msg/Odometry"}, {}])
def test_a_bags_own_tf_in_the_namespace_is_heard(edges):
    recorded = dict.fromkeys(
        ["/r/tf", "/r/tf_static", *["/tf"] * len(edges)], "tf2_msgs/msg/TFMessage"
    )
    found = input_topics(recorded | edges, Settings(keyframes_from_odom=True))
    assert {name: each.name for name, each in found.items() if "tf" in name} == {
        "/r/tf": "/tf",
        "/r/tf_static": "/tf_static",
    }
