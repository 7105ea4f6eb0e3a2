"""The player, and bags that are replayed to the node."""

from importlib.util import find_spec

import numpy as np
import pytest
import yaml
from rclpy.serialization import serialize_message
from ros_cases import SECOND, Tf, assert_at, chain, edge, pose, seconds

import dq_slam
from dq_slam import simulation

needs_rosbags = pytest.mark.skipif(not find_spec("rosbags"), reason="rosbags is not installed")


def record(path, messages):
    """Write (topic, Odometry) pairs as a bag, each at its stamp."""
    from rosbags.rosbag2 import Writer
    from rosbags.typesys import Stores, get_typestore

    types = get_typestore(Stores.ROS2_HUMBLE)
    with Writer(path, version=8) as writer:
        topics = {topic for topic, _ in messages}
        open_ = {
            t: writer.add_connection(t, "nav_msgs/msg/Odometry", typestore=types) for t in topics
        }
        for topic, message in sorted(messages, key=lambda each: seconds(each[1])):
            writer.write(open_[topic], round(seconds(message) * SECOND), serialize_message(message))


@needs_rosbags
@pytest.mark.parametrize("from_odometry", [False, True])
def test_a_bag_with_clock_gives_the_correction_and_the_offline_result(rig, from_odometry):
    # The robot drives a circle in 8 s, and its odometry turns a little too much.
    step = pose(0.25, 0, 2 * np.pi / 32 * 1.01)
    wheels = [chain(pose(5, 5, 1), *[step] * k) for k in range(35)]
    messages = [("/odom", edge("odom", "base_link", wheels[k], 500 + k / 4)) for k in range(35)]
    if from_odometry:
        messages += [("/edges", edge("@500", "@508", pose(), 508))]
    else:
        messages += [("/edges", edge(k, k + 1, chain(*[step] * 4), 501 + k)) for k in range(8)]
        messages += [("/edges", edge(0, 8, pose(), 508))]
    record(rig.folder / "bag", messages)
    settings = {
        "keyframes_from_odom": from_odometry,
        "keyframe_angle": 0.7,
        "keyframe_distance": 5.0,
    }
    settings |= {"use_sim_time": True, "robust": False, "optimize_period": 0.02}
    params = rig.folder / "params.yaml"
    params.write_text(yaml.safe_dump({"dq_slam": {"ros__parameters": settings}}))

    node, tf = rig.start_node("--params-file", str(params)), Tf(rig)
    player = rig.dq_slam(
        "play", rig.folder / "bag", "--clock", "--rate", 4, "--params-file", params, "--loop"
    )
    solution = dq_slam.solve(dq_slam.load(rig.folder / "bag", params_file=params))
    assert len(solution.keys) == 9 and solution.chi2 > 0.01
    tf.reaches("odom", solution.poses[8], then=wheels[32], tolerance=1e-3)
    assert all(500 < seconds(each) < 509 for each in tf.of("odom"))
    rig.status(lambda status: status["repeated"])  # the second time round
    assert player.stop() == 130
    assert_at(rig, solution)
    assert "use_sim_time" not in node.output


@needs_rosbags
def test_a_converted_graph_replays_to_its_optimum(rig):
    graph = simulation.wander(100, 30)[0]
    dq_slam.save(graph, rig.folder / "graph.g2o")
    assert rig.finish(rig.dq_slam("convert", rig.folder / "graph.g2o", rig.folder / "bag")) == 0
    rig.start_node(robust=False)
    rig.play(rig.folder / "bag")
    assert_at(rig, dq_slam.solve(graph))


def test_the_player_says_when_no_node_listens(rig):
    dq_slam.save(simulation.wander(20, 0)[0], rig.folder / "graph.g2o")
    player = rig.dq_slam("play", rig.folder / "graph.g2o", "--wait", 0.2)
    assert rig.finish(player) == 1
    assert "no node subscribes to /edges" in player.output


@pytest.mark.skipif(bool(find_spec("rtabmap_msgs")), reason="rtabmap_msgs is installed")
def test_a_front_end_needs_its_messages_only_when_it_is_switched_on(rig):
    node = rig.start_node(rtabmap_topic="mapGraph", wait=False)
    assert rig.finish(node) == 1
    assert "rtabmap_topic needs the message rtabmap_msgs/msg/MapGraph" in node.output
