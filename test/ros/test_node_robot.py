"""An ordinary robot's troubles. The node gives the right pose, or none, or a warning by name."""

import pathlib
import signal
import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from robot_cases import ANTENNA, IMU, MOUNTS, Robot, geodetic, with_tag
from ros_cases import assert_same, chain, edge, pose, send, transform, values
from sensor_msgs.msg import NavSatFix
from tf2_msgs.msg import TFMessage

from dq_slam.ros import stream_qos


def is_well(rig):
    rig.status(lambda status: status["level"] == 0)


@pytest.mark.parametrize("from_odometry", [False, True])
def test_odometry_on_tf_alone(rig, from_odometry):
    rig.start_node(keyframes_from_odom=from_odometry)
    Robot(rig, odometry="/tf", front_end=not from_odometry).drive(8.4).is_placed()
    is_well(rig)


def test_tf_that_a_filter_keeps_apart_from_the_topic_is_what_is_corrected(rig):
    rig.start_node()
    robot = Robot(rig, odometry="/tf")
    wheels = lambda: edge("odom", "base_link", chain(pose(9, 9, 2), robot.odometry), robot.time)  # noqa: E731
    robot.send("odom", wheels())
    robot.settle()
    robot.each_step.append(lambda: robot.send("odom", wheels()))
    robot.drive(5.4).is_placed()


@pytest.mark.parametrize("planar", [False, True])
def test_keyframes_of_a_lidar_that_is_mounted_ahead_and_turned(rig, planar):
    rig.start_node(
        keyframe_frame="lidar", initial_pose=[1.0, 2.0, 0.0, 0.0, 0.0, 0.5], planar=planar
    )
    mast, lidar = pose(1.5, 0, z=0.6), pose(0.5, 0, np.pi / 2)
    robot = Robot(rig, pose(1, 2, 0.5), sensor=chain(mast, lidar)).drive(3)
    robot.has_no_tf("never connected keyframe_frame lidar")
    robot.mount(("base_link", "mast", mast))
    robot.send("/tf", TFMessage(transforms=[transform("mast", "lidar", lidar, robot.time)]))
    robot.drive(3).is_placed()
    path = rig.latest(Path, "/dq_slam/path").poses
    assert_same([values(path[0].pose), values(path[-1].pose)], [pose(1, 2, 0.5), robot.truth])
    assert_same(
        values(rig.latest(PoseWithCovarianceStamped, "/dq_slam/pose").pose.pose), robot.truth
    )
    assert_same(rig.keyframes()["6"][None], robot.keyframes["6"] * [1, 1, not planar, 1, 1, 1, 1])
    is_well(rig)


def test_keys_that_are_used_again_are_warned_of(rig):
    rig.start_node()
    robot = Robot(rig).drive(8)
    robot.restart_front_end()
    robot.drive(3).settle()
    assert rig.status(lambda status: "keys are used again" in status["message"])["level"] == 1


@pytest.mark.parametrize("detect", [False, True])
def test_a_new_run_has_no_tf_until_a_closure_ties_it(rig, detect):
    rig.start_node(detect_restarts=detect)
    robot = Robot(rig).drive(8)
    robot.is_placed()
    robot.restart_front_end()
    if not detect:
        assert "run1:" in robot.call("new_run")
    robot.drive(4).has_no_tf("a new run began")
    robot.closure("run1:7", "2")
    robot.is_placed()
    heard = rig.keyframes()
    assert list(heard) == list(robot.keyframes)
    assert_same(list(heard.values()), list(robot.keyframes.values()))
    is_well(rig)


@pytest.mark.parametrize("from_odometry", [False, True])
@pytest.mark.parametrize(("first", "down"), [(pose(), 0.0), (pose(0.05, 0, 0.01), 8.0)])
def test_a_reboot_stops_tf_until_initialpose(rig, from_odometry, first, down):
    rig.start_node(keyframes_from_odom=from_odometry)
    robot = Robot(rig, front_end=not from_odometry).drive(12)
    robot.is_placed()
    before = rig.keyframes()
    robot.odometry, robot.time = first, robot.time + down
    robot.drive(0.5, speed=0, turning=0).has_no_tf("its odometry was reset")
    robot.say_where(chain(robot.truth, pose(1)))  # a slip of the hand, which the next corrects
    robot.settle()
    robot.say_where()
    robot.is_placed()
    robot.front_end = False
    robot.drive(2).is_placed()
    assert_same([rig.keyframes()[key] for key in before], list(before.values()))
    is_well(rig)


def test_a_reboot_that_also_starts_the_clock_again(rig):
    rig.start_node()
    robot = Robot(rig)
    start = robot.time, robot.odometry
    robot.drive(2, speed=0, turning=0).drive(8).is_placed()
    (robot.time, robot.odometry), robot.front_end = start, False
    robot.drive(1, speed=0, turning=0).settle()
    rig.status(lambda status: "repeats itself" in status["message"])
    robot.drive(3, turning=-0.3).has_no_tf("its odometry was reset")


@pytest.mark.parametrize("from_odometry", [False, True])
def test_a_clock_that_is_set_back(rig, from_odometry):
    rig.start_node(keyframes_from_odom=from_odometry)
    robot = Robot(rig, front_end=not from_odometry).drive(14.3)
    robot.is_placed()
    robot.time -= 10
    robot.drive(0.4).is_placed()
    robot.drive(3).is_placed()


def test_an_edge_that_was_missed_during_a_restart_is_bridged_until_it_comes(rig):
    node = rig.start_node(state_dir=rig.folder)
    robot = Robot(rig).drive(5.5)
    robot.settle()
    node.stop(signal.SIGKILL)
    robot.silent = True
    robot.drive(1)
    (missed,) = (message for topic, message, _ in robot.recorded[-11:] if topic == "edges")
    rig.start_node("-r", "__ns:=/again", state_dir=rig.folder)
    robot.meet("/again")
    robot.drive(3).is_placed()
    assert rig.status(lambda status: status["level"] == 0)["bridged"] == 1

    rig.client.create_publisher(Odometry, "/again/edges", stream_qos(latched=True)).publish(missed)
    assert rig.status(lambda status: status["removed"] == 1)["edges"] == 9
    robot.is_placed()


def test_a_reboot_of_the_robot_and_the_node_together(rig):
    node = rig.start_node(state_dir=rig.folder)
    robot = Robot(rig).drive(12)
    robot.settle()
    node.stop(signal.SIGKILL)
    rig.start_node("-r", "__ns:=/again", state_dir=rig.folder)
    robot.meet("/again")
    robot.odometry, robot.time = pose(), robot.time + 8
    robot.drive(0.5).has_no_tf("its odometry was reset")


def test_a_closure_is_withdrawn_or_trusted(rig):
    rig.start_node()
    robot = Robot(rig).drive(9)
    robot.closure("1", "9", pose(9, 9, 2))
    assert "1 rejected" in robot.settle()
    robot.name_edges("trust_edges", "9", "1")
    assert "10 edges, 0 rejected" in robot.settle()
    robot.name_edges("remove_edges", "1", "9")
    robot.is_placed()
    robot.name_edges("remove_edges", "1", "9")
    status = rig.status(lambda status: "remove_edges names no edge" in status["message"])
    assert (status["edges"], status["removed"], status["dropped"]) == (9, 1, 1)


def test_a_second_broadcaster_of_map_to_odom_is_warned_of(rig):
    rig.start_node()
    robot = Robot(rig).drive(3)
    robot.is_placed()
    is_well(rig)
    other = TFMessage(transforms=[transform("map", "odom", pose(1), robot.time)])
    timer = rig.client.create_timer(0.05, lambda: publisher.publish(other))
    publisher = rig.client.create_publisher(TFMessage, "/tf", 10)
    rig.status(lambda status: "another node broadcasts map -> odom" in status["message"])
    timer.cancel()
    is_well(rig)


@pytest.mark.parametrize("static", [False, True])
def test_an_odometry_frame_that_has_a_parent_gets_no_second(rig, static):
    rig.start_node()
    robot = Robot(rig, odometry="odom" if static else "inverted")
    if static:
        robot.mount(("world", "odom", pose()))
    robot.drive(3).has_no_tf("odom already has the parent")


def test_initialpose_places_a_robot_that_has_not_moved(rig):
    rig.start_node()
    robot = Robot(rig, pose(5, 3, 2)).drive(0.5, speed=0, turning=0)
    robot.say_where()
    robot.is_placed()
    robot.drive(4).is_placed()
    is_well(rig)


def start_preset(rig, name):
    preset = pathlib.Path(__file__).resolve().parents[2] / "config" / f"{name}.yaml"
    rig.start_node("--params-file", str(preset), state_dir=rig.folder)


def test_the_indoor_preset(rig):
    start_preset(rig, "indoor_nav2")
    robot = Robot(rig, odometry="/tf", front_end=False)
    robot.mount(*MOUNTS)
    with_tag(robot)
    robot.drive(2)
    robot.odometry = pose()  # it reboots in sight of a tag that it knows
    robot.drive(1, speed=0.2).is_placed()
    is_well(rig)


def test_the_outdoor_preset(rig):
    start_preset(rig, "outdoor_gnss")
    robot = Robot(rig, pose(0, 0, 2), odometry=None, front_end=False)
    robot.mount(*MOUNTS)
    robot.topics["imu"] = "imu/data"
    robot.each_step += [
        lambda: robot.send("/kiss/odometry", edge("odom", "base_link", robot.odometry, robot.time)),
        lambda: robot.fix(ANTENNA),
        lambda: robot.imu(IMU, True),
    ]
    robot.drive(7)
    robot.odometry = pose()  # it reboots, and the fixes place it again
    robot.drive(7).settle()
    rig.status(lambda status: status["pieces"] == 2 and "no TF" not in status["message"])
    fix, newest = rig.latest(NavSatFix, "/dq_slam/fix"), robot.tf.of("odom")[-1]
    ahead = chain(values(newest), robot.odometry) - values(
        rig.latest(PoseWithCovarianceStamped, "/dq_slam/pose").pose.pose
    )
    np.testing.assert_allclose(
        [fix.latitude, fix.longitude], geodetic((robot.truth - ahead)[:3])[:2], 0, 2e-7
    )


def test_the_fleet_preset_begins_a_new_run_of_one_robot_alone(rig):
    start_preset(rig, "fleet")
    now = time.time() - 10
    steps = [
        (f"robot{r}/{k}", f"robot{r}/{k + 1}", pose(1), now + k) for r in (1, 2) for k in range(4)
    ]
    send(
        rig,
        [
            *steps,
            ("robot1/0", "robot2/0", pose(0, 5), now),
            ("robot2/0", "robot2/1", pose(2), now + 9),
        ],
    )
    rig.call("optimize")
    heard = rig.keyframes()
    assert_same([heard["robot1/4"], heard["run1:robot2/4"]], [pose(4), pose(4, 5)])
    assert [key for key in heard if key.startswith("robot2")] == ["robot2/0", "robot2/1"]
