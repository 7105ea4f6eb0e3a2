"""TF by REP 105, and time."""

import time
from itertools import dropwhile

import numpy as np
from nav_msgs.msg import Odometry, Path
from rclpy.qos import qos_profile_sensor_data
from ros_cases import (
    Tf,
    assert_at,
    chain,
    deliver,
    edge,
    known_publisher,
    optimum,
    pose,
    seconds,
    send,
    square,
    stamp,
    transform,
)
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage


def odometry(value, at, frame="odom"):
    return edge(frame, "base_link", value, at)


def test_the_base_hangs_from_the_map_until_odometry_is_heard(rig):
    rig.start_node(publish_keyframe_tf=True, transform_timeout=5, robust=False)
    tf, now = Tf(rig), time.time() - 5
    edges = [*square(start=now), (0, "odom", pose(9), now + 1.5)]
    send(rig, edges)
    solution = optimum(square())
    tf.reaches("base_link", solution.poses[4], tolerance=1e-3)
    tf.reaches("2", solution.poses[2], tolerance=1e-3)
    stamps = [seconds(each) for each in tf.of("base_link")]
    assert np.all(np.diff(stamps) > 0) and time.time() < stamps[-1] <= time.time() + 5

    # The newest keyframe's stamp lies a quarter of the way between these.
    publisher = known_publisher(rig, Odometry, "odom", qos_profile_sensor_data)
    publisher.publish(odometry(pose(4, 0, 0.4), now + 3.9))
    publisher.publish(odometry(pose(8, 4, 1.2), now + 4.3))
    tf.reaches("odom", solution.poses[4], then=pose(5, 1, 0.6), tolerance=1e-3)
    tf.messages.clear()
    rig.until(lambda: len(tf.of("odom")) > 3)
    assert tf.children() == {"odom", *"01234"}
    assert len({seconds(each) for each in tf.of("odom")}) == len(tf.of("odom"))  # not the key's too
    assert {each.header.frame_id for each in tf.of("odom")} == {"map"}


def test_a_base_that_has_a_parent_gets_no_second(rig):
    other = rig.client.create_publisher(TFMessage, "/tf", 10)
    message = TFMessage(transforms=[transform("wheels", "base_link", pose())])
    rig.client.create_timer(0.05, lambda: other.publish(message))
    node, tf = rig.start_node(), Tf(rig)
    send(rig, square())
    rig.status(lambda status: status["edges"] == 5)
    rig.spin(4)
    assert {each.header.frame_id for each in tf.of("base_link")} == {"wheels"}
    assert "base_link already has the parent wheels" in node.output


def test_sim_time_that_starts_pauses_and_jumps_back(rig):
    node = rig.start_node(use_sim_time=True, robust=False, transform_timeout=0.25)
    tf, clock = Tf(rig), known_publisher(rig, Clock, "/clock", 10)
    wheels = known_publisher(rig, Odometry, "odom")

    def run(*times):
        for at in times:
            wheels.publish(odometry(pose(at - 100, 1), at))
            clock.publish(Clock(clock=stamp(at)))
            rig.spin(0.03)

    def stamps():
        return [seconds(each) for each in tf.of("odom")]

    wheels.publish(odometry(pose(0, 1), 100))
    rig.spin(0.4)
    assert not tf.messages  # the clock is at zero

    run(*np.arange(100, 101, 0.125))
    rig.until(lambda: run(100.875) or tf.messages)
    tf.reaches("odom", pose(), then=pose(0, 1))  # there is a map frame before the first edge
    send(rig, square(start=100))
    rig.call("optimize")
    run(*np.arange(101, 105, 0.25))
    poses = optimum(square()).poses
    tf.reaches("odom", poses[4], then=pose(4, 1), tolerance=1e-3)
    rig.until(lambda: run(105) or stamps()[-1] >= 105.25)
    run(*[105] * 10)
    late = (4, 5, pose(1), 104.5)  # as when a solve ends after its bag has
    send(rig, [late])
    tf.reaches("odom", chain(poses[4], pose(1)), then=pose(4.5, 1), tolerance=1e-3)
    assert np.all(np.diff(stamps()) > 0) and stamps()[-1] < 105.2501

    tf.messages.clear()
    send(rig, square(start=100))
    run(*np.arange(100, 102.6, 0.125))
    tf.reaches("odom", poses[2], then=pose(2, 1), tolerance=1e-3)  # the keyframe of that time
    after = list(dropwhile(lambda at: at > 105, stamps()))  # one may have been on its way
    assert max(after) < 103 and np.all(np.diff(after) > 0)
    assert_at(rig, optimum([*square(), late]))
    assert "the clock jumped back" in node.output


def test_stamps_far_from_the_clock_name_use_sim_time(rig):
    node = rig.start_node()
    send(rig, square(start=100))
    rig.status(lambda status: status["level"] == 1 and "use_sim_time" in status["message"])
    assert "use_sim_time" in node.output
    send(rig, [(4, 5, pose(1), time.time())])
    rig.status(lambda status: status["level"] == 0)


def test_keyframes_from_odometry_with_a_closure_between_two_stamps(rig):
    settings = {"keyframes_from_odom": True, "keyframe_distance": 0.95, "robust": False}
    node = rig.start_node(**settings, state_dir=rig.folder)
    now = int(time.time()) - 10
    drive = [odometry(pose(3 + k / 4), now + k / 4, "odom_lidar") for k in range(17)]
    # The closure comes before the odometry that it names, and is far surer than that.
    ends = f"@{now}.375", f"@{now + 3}.5"
    send(rig, [edge(*ends, pose(3), covariance=1e-10 * np.eye(6))])
    send(rig, [*drive[:9], odometry(pose(np.nan), now + 2.1)], "odom")
    status = rig.status(lambda status: status["edges"] == 2)
    assert (status["waiting"], status["dropped"]) == (1, 1)
    send(rig, drive[9:], "odom")
    rig.call("optimize")
    heard = rig.keyframes()
    assert sorted(heard) == [*"01234", f"@{now}.375000000", f"@{now + 3}.500000000"]
    assert abs(heard[f"@{now + 3}.500000000"][0] - heard[f"@{now}.375000000"][0] - 3) < 1e-4
    times = [seconds(each) - now for each in rig.latest(Path, "/dq_slam/path").poses]
    assert times == [0, 0.375, 1, 2, 3, 3.5, 4]

    # After a restart the numbers go on, and the last keyframe keeps its odometry.
    node.stop()
    rig.start_node(**settings, state_dir=rig.folder)
    tf, wheels = Tf(rig), known_publisher(rig, Odometry, "odom")
    deliver(rig, wheels, [odometry(pose(7.5), now + 4.5, "odom_lidar")])
    tf.reaches("odom_lidar", heard["4"], then=pose(7), tolerance=1e-4)
    deliver(rig, wheels, [odometry(pose(8), now + 5, "odom_lidar")])
    rig.call("optimize")
    assert abs(rig.keyframes()["5"][0] - heard["4"][0] - 1) < 1e-4
