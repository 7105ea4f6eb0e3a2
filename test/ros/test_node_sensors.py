"""GNSS, gravity and tags; what survives a crash; and the same run from a bag."""

import signal
from importlib.util import find_spec

import numpy as np
import pytest
import yaml
from robot_cases import ANTENNA, DATUM, IMU, MOUNTS, TAG, Robot, geodetic, with_gnss, with_tag
from ros_cases import assert_same, pose, transform
from sensor_msgs.msg import NavSatFix
from tf2_msgs.msg import TFMessage

import dq_slam


@pytest.mark.parametrize(
    ("from_odometry", "planar", "odometry"),
    [(True, False, "odom"), (False, True, "/tf"), (False, False, None)],
)
def test_gnss_places_a_robot_of_unknown_heading(rig, from_odometry, planar, odometry):
    rig.start_node(gnss_topic="fix", datum=DATUM, keyframes_from_odom=from_odometry, planar=planar)
    robot = Robot(rig, pose(12, -7, 2.4), odometry, front_end=not from_odometry)
    robot.mount(*MOUNTS)
    with_gnss(robot)
    robot.drive(1.5).settle()
    rig.status(lambda status: "no GNSS fix" in status["message"])
    robot.drive(14.5)
    robot.is_placed(0.1) if odometry else robot.settle()
    status = rig.status(lambda status: status["rejected"] == 1 and "GNSS" not in status["message"])
    assert status["edges"] < 70 and not status["dropped"]
    fix, newest = rig.latest(NavSatFix, "/dq_slam/fix"), list(rig.keyframes().values())[-1]
    assert np.linalg.norm((newest - robot.truth)[:3]) < 0.1 + 0.5 * from_odometry
    np.testing.assert_allclose([fix.latitude, fix.longitude], geodetic(newest)[:2], 0, 1e-7)


def test_the_covariance_allows_for_correlated_fixes_and_a_lost_robot_is_warned_of(rig):
    node = rig.start_node(gnss_topic="fix", datum=DATUM, keyframes_from_odom=True, planar=True)
    robot, offset = Robot(rig, front_end=False), np.zeros(3)
    robot.mount(*MOUNTS)
    robot.each_step.append(lambda: robot.fix(ANTENNA, offset, variance=1.0))
    robot.drive(12).settle()
    assert rig.status(lambda status: status["edges"] > 30)["level"] == 0
    # Independent fixes would average out to under a third of the variance that each states.
    assert 0.7 < rig.latest(NavSatFix, "/dq_slam/fix").position_covariance[0] < 1.5
    offset[0] = 50
    robot.drive(4).settle()
    assert rig.status(lambda status: "newest fixes" in status["message"])["level"] == 1
    robot.drive(1).settle()
    assert node.output.count("keeps rejecting the newest fixes") == 1


def test_one_fix_leaves_the_heading_unknown_and_the_node_says_so(rig):
    rig.start_node(gnss_topic="fix", keyframes_from_odom=True, planar=True)
    robot = Robot(rig, pose(0, 0, 2), front_end=False).drive(1)
    robot.fix(pose(), frame="base_link")
    robot.settle()
    assert rig.status(lambda status: "heading" in status["message"])["level"] == 1


@pytest.mark.parametrize("has_orientation", [True, False])
def test_gravity_levels_a_robot_that_starts_on_a_slope(rig, has_orientation):
    rig.start_node(imu_topic="imu")
    robot = Robot(rig, pose(pitch=0.2))
    robot.mount(*MOUNTS)
    robot.each_step.append(lambda: robot.imu(IMU, has_orientation))
    robot.drive(6, turning=0).is_placed()


def test_a_tag_closes_a_drifting_loop(rig):
    rig.start_node(landmark_frames="tag36h11:.*", keyframes_from_odom=True)
    robot = Robot(rig, odometry="/tf", front_end=False)
    robot.mount(*MOUNTS)
    with_tag(robot)
    robot.drift = pose(0.001, 0, 0.0008)
    robot.drive(16, 2, 2 * np.pi / 20).settle()
    rig.spin(0.2)
    assert robot.error() > 0.5
    robot.drive(4, 2, 2 * np.pi / 20).is_placed(0.1)
    assert_same(rig.keyframes()["tag36h11:4"], TAG, 0.1)


def test_bad_readings_are_dropped_counted_and_named(rig):
    rig.start_node(gnss_topic="fix", keyframes_from_odom=True)
    robot = Robot(rig, front_end=False).drive(1)
    robot.fix(pose(), [np.nan, 0, 0])
    robot.fix(pose(), [0, 6e6, 0])
    robot.fix(pose(), frame="nowhere")
    robot.send("/tf", TFMessage(transforms=[transform("base_link", "wheel", pose(np.nan))]))
    message = rig.status(lambda status: status["dropped"] == 4)["message"]
    assert all(cause in message for cause in ("NaN latitude", "out of range", "nowhere", "wheel"))
    assert "poses" in robot.drive(1).settle()


def a_whole_run(robot):
    """Two runs with fixes and a tag; one closure is removed and one is trusted."""
    robot.mount(*MOUNTS)
    with_gnss(robot)
    with_tag(robot)
    robot.each_step.append(lambda: robot.imu(IMU, True))
    robot.drive(9)
    robot.closure("1", "8", pose(0.2))
    robot.closure("2", "9", pose(0, 3))
    robot.settle()
    robot.name_edges("remove_edges", "1", "8")
    robot.name_edges("trust_edges", "2", "9")
    robot.restart_front_end()
    robot.settle()
    robot.drive(7)
    return robot.settle()


SENSORS = {
    "gnss_topic": "fix",
    "imu_topic": "imu",
    "landmark_frames": "tag.*",
    "detect_restarts": True,
}


def test_all_of_it_survives_kill_9(rig):
    node = rig.start_node(**SENSORS, state_dir=rig.folder)
    robot = Robot(rig, pose(0, 0, 0.3))
    answer, before = a_whole_run(robot), rig.keyframes()
    assert {"run1:9", "7", "tag36h11:4"} <= before.keys()
    fix = rig.latest(NavSatFix, "/dq_slam/fix")
    node.stop(signal.SIGKILL)

    refused = rig.start_node(**SENSORS, state_dir=rig.folder, datum=[1.0, 2.0, 3.0], wait=False)
    assert rig.finish(refused) == 1 and "parameter datum: the journal's map" in refused.output
    rig.start_node("-r", "__ns:=/again", **SENSORS, state_dir=rig.folder)
    assert rig.call("/again/dq_slam/optimize").message.split("chi2")[0] == answer.split("chi2")[0]
    after = rig.keyframes("/again/dq_slam")
    assert list(after) == list(before)
    assert_same(list(after.values()), list(before.values()), 1e-3)
    assert rig.latest(NavSatFix, "/again/dq_slam/fix").latitude == pytest.approx(
        fix.latitude, abs=1e-8
    )


@pytest.mark.skipif(not find_spec("rosbags"), reason="rosbags is not installed")
@pytest.mark.parametrize("odometry", ["odom", "/tf"])
def test_a_bag_of_the_run_ends_where_the_live_node_did(rig, odometry):
    params, output = rig.folder / "params.yaml", rig.folder / "map.g2o"
    params.write_text(yaml.safe_dump({"dq_slam": {"ros__parameters": SENSORS}}))
    rig.start_node("--params-file", str(params))
    robot = Robot(rig, pose(0, 0, 0.3), odometry)
    a_whole_run(robot)
    robot.write_bag(rig.folder / "bag")
    solve = rig.dq_slam(
        "solve", rig.folder / "bag", "--params-file", params, "--robust", "-o", output
    )
    assert rig.finish(solve) == 0, solve.output
    live, graph = rig.keyframes(), dq_slam.load(output)
    assert sorted(graph.keys) == sorted(live)
    assert_same(graph._vertices, [live[key] for key in graph.keys], 1e-3)
