"""Several robots in one map."""

import time

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from ros_cases import Tf, assert_at, assert_same, chain, edge, pose, send, values

import dq_slam
from dq_slam import simulation


def test_three_robots_in_three_processes_end_in_one_map(rig):
    whole, _ = simulation.wander(300, 300, sigmas=(0.02, 0.005), seed=3)
    keys = np.array([f"robot{k // 100 + 1}/{k % 100}" for k in range(300)])
    first, second = whole.source // 100, whole.target // 100

    def part(chosen):
        ends = keys[whole.source[chosen]], keys[whole.target[chosen]]
        information = whole.information[chosen]
        return dq_slam.Graph.from_edges(*ends, whole.measured[chosen], information=information)

    def play_at_once(parts):
        for number, chosen in enumerate(parts):
            dq_slam.save(part(chosen), rig.folder / f"{number}.g2o")
        players = [rig.dq_slam("play", rig.folder / f"{k}.g2o") for k in range(len(parts))]
        assert [rig.finish(player) for player in players] == [0] * len(parts)
        rig.call("optimize")
        return [rig.latest(Path, f"/dq_slam/robot{k}/path") for k in (1, 2, 3)]

    rig.start_node(robots=["robot1"], robust=False)  # the others are known by their keys
    paths = play_at_once([(first == k) & (second == k) for k in range(3)])
    frames = [path.header.frame_id for path in paths]
    assert frames == ["map", "unmapped/robot2/0", "unmapped/robot3/0"]
    assert_same([values(path.poses[0].pose) for path in paths], [pose()] * 3)

    paths = play_at_once([(first != second) & (second == k) for k in (1, 2)])
    solution = dq_slam.solve(part(slice(None)))
    assert_at(rig, solution, 0.01)
    assert {path.header.frame_id for path in paths} == {"map"}
    assert_same([values(p.pose) for path in paths for p in path.poses], solution.poses, 0.01)


def test_each_robot_gets_its_own_correction_once_it_is_in_the_map(rig):
    rig.start_node(robots=["a", "b"])
    tf, now = Tf(rig), time.time()
    send(rig, [("b/0", "b/1", pose(0, 1), now), ("a/0", "a/1", pose(1), now)])
    send(rig, [edge("a/odom", "a/base_link", pose(2, 2, 1), now)], "a/odom")
    send(rig, [edge("odom", "base_link", pose(3, 3, 2), now)], "b/odom")
    tf.reaches("a/odom", pose(1), then=pose(2, 2, 1))
    newest = rig.latest(PoseWithCovarianceStamped, "/dq_slam/b/pose")
    assert newest.header.frame_id == "unmapped/b/0"
    assert_same(values(newest.pose.pose), pose(0, 1))
    assert tf.children() == {"a/odom"}

    send(rig, [("a/1", "b/0", pose(0, 5, 1), now)])
    expected = chain(pose(1), pose(0, 5, 1), pose(0, 1))
    tf.reaches("b/odom", expected, then=pose(3, 3, 2))
    rig.call("optimize")
    newest = rig.latest(PoseWithCovarianceStamped, "/dq_slam/b/pose")
    assert newest.header.frame_id == "map"
    assert_same(values(newest.pose.pose), expected)
