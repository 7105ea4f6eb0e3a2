"""Edges in, poses out."""

import signal

import numpy as np
import pytest
from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry, Path
from ros_cases import (
    assert_at,
    assert_same,
    chain,
    deliver,
    edge,
    optimum,
    pose,
    seconds,
    send,
    square,
    transform,
    values,
)
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

import dq_slam
from dq_slam import simulation


def test_three_topics_in_any_order_give_the_optimum_on_every_output(rig):
    node = rig.start_node(optimize_period=0.05, initial_pose=[1.0, 2.0, 3.0, 0.1, 0.2, 0.3])
    edges = square(start=100)
    send(rig, [edges[4], edges[2]])
    deliver(rig, rig.publisher(TransformStamped, "edge_transforms"), [transform(*edges[3])])
    batch = TFMessage(transforms=[transform(*edges[1]), transform(*edges[0])])
    deliver(rig, rig.publisher(TFMessage, "edge_batches"), [batch])

    assert rig.status(lambda status: status["edges"] == 5)["pieces"] == 1  # nothing asked for it
    home = pose(1, 2, 0.3, z=3, roll=0.1, pitch=0.2)
    expected = [chain(home, each) for each in optimum(edges).poses]
    # The map and the newest pose are each rate-limited, so either may lag the diagnostics.
    lines = rig.listen(MarkerArray, "/dq_slam/markers")  # the last of the map's topics
    rig.until(lambda: lines and sum(len(each.points) for each in lines[-1].markers) == 10)
    heard = rig.listen(PoseWithCovarianceStamped, "/dq_slam/pose")
    rig.until(
        lambda: heard and np.allclose(values(heard[-1].pose.pose)[:3], expected[-1][:3], 0, 1e-3)
    )
    keyframes = rig.latest(TFMessage, "/dq_slam/keyframes").transforms
    assert [(t.header.frame_id, t.child_frame_id) for t in keyframes] == [
        ("map", k) for k in "01234"
    ]
    assert_same([values(each) for each in keyframes], expected, 1e-3)
    path = rig.latest(Path, "/dq_slam/path")
    assert [seconds(each) for each in path.poses] == [101, 101, 102, 103, 104]
    assert_same([values(each.pose) for each in path.poses], expected, 1e-3)
    array = rig.latest(PoseArray, "/dq_slam/poses")
    assert_same([values(each) for each in array.poses], expected, 1e-3)
    newest = rig.latest(PoseWithCovarianceStamped, "/dq_slam/pose")
    assert_same(values(newest.pose.pose), expected[-1], 1e-3)
    assert {each.header.frame_id for each in (path, array, newest, *path.poses)} == {"map"}
    assert seconds(newest) == 104

    assert node.stop(signal.SIGINT) == 0
    assert "Traceback" not in node.output


def test_covariances_are_in_ros_axes_both_ways(rig):
    rig.start_node()
    stated = np.diag([1.0, 0.01, 0.04, 1e-4, 4e-4, 9e-4])
    stated[0, 1] = stated[1, 0] = 0.05
    send(rig, [edge("a", "b", pose(1, 0, np.pi / 2, roll=0.4), covariance=stated)])
    rig.call("optimize")
    newest = rig.latest(PoseWithCovarianceStamped, "/dq_slam/pose")
    np.testing.assert_allclose(newest.pose.covariance.reshape(6, 6), stated, atol=1e-9)

    # One is sure of the source's x and the other of its y, although the target is turned.
    rig.call("reset")
    sure = [np.diag([*axes, 1, 1, 1, 1]) for axes in ([1e-4, 1], [1, 1e-4])]
    turned = [pose(1, 0.2, np.pi / 2), pose(1.2, 0, np.pi / 2)]
    send(rig, [edge("a", "b", turned[k], covariance=sure[k]) for k in (0, 1)])
    rig.call("optimize")
    assert_same(rig.keyframes()["b"], pose(1, 0, np.pi / 2), 1e-3)


def test_priors_hold_only_the_axes_that_they_state(rig):
    rig.start_node()
    fix = np.diag([0.01, 0.01, np.inf, np.inf, np.inf, np.inf])
    send(rig, [(0, 1, pose(1)), (1, 2, pose(1))])
    send(rig, [edge("map", k, pose(5e5, 4e6 + k, z=77), covariance=fix) for k in (0, 2)])
    rig.call("optimize")
    heard = rig.keyframes()
    assert_same([heard[k] for k in "012"], [pose(5e5, 4e6 + k, np.pi / 2) for k in range(3)], 1e-3)


def test_bad_messages_are_dropped_and_counted_and_repeats_count_once(rig):
    node = rig.start_node(robust=False)
    bad = {
        "NaN or infinity in the pose": edge(0, 1, pose(np.nan)),
        "zero quaternion": edge(0, 1, np.zeros(7)),
        "self-edge": edge(1, 1, pose()),
        "empty key": edge("", 1, pose()),
        "key longer than": edge("k" * 300, 1, pose()),
        "in the covariance": edge(0, 1, pose(), covariance=np.full(36, np.nan)),
        "the map frame can only": edge(0, "map", pose()),
    }
    again = [(0, 1, pose(1.1, 0, np.pi / 2), 0), (0, 1, pose(1, 0, np.pi / 2), 7)]
    indefinite = [edge(4, k, pose(1), covariance=-np.eye(6)) for k in (5, 6)]
    send(rig, [*bad.values(), *square(), *square(), *again, *[bad["self-edge"]] * 99, *indefinite])

    assert_at(rig, optimum([*square(), *again, (4, 5, pose(1)), (4, 6, pose(1))]))
    status = rig.status(lambda status: status["edges"] == 9)
    assert [status[name] for name in ("dropped", "repeated", "repaired")] == [106, 5, 2]
    assert status["level"] == 1 and "malformed" in status["message"]
    assert all(cause in node.output for cause in bad)
    assert node.output.count("self-edge") < 10
    assert node.output.count("not positive definite") == 1


def test_a_piece_is_not_in_the_map_until_an_edge_joins_it(rig):
    node = rig.start_node()
    send(rig, [(0, 1, pose(1)), (6, 7, pose(0, 2)), (5, 6, pose(0, 2))])
    assert "disconnected" in rig.status(lambda status: status["pieces"] == 2)["message"]
    assert "disconnected" in node.output
    rig.call("optimize")  # the outputs may lag the diagnostics
    keyframes = rig.latest(TFMessage, "/dq_slam/keyframes").transforms
    assert [t.header.frame_id for t in keyframes] == ["map"] * 2 + ["unmapped/5"] * 3
    assert_same(values(keyframes[-1]), pose(0, 4))
    assert len(rig.latest(PoseArray, "/dq_slam/poses").poses) == 2

    send(rig, [(1, 5, pose(1))])
    assert rig.status(lambda status: status["pieces"] == 1)["level"] == 0
    rig.call("optimize")
    assert_same(rig.keyframes()["7"], pose(2, 4))


def test_false_closures_are_rejected_by_default_and_drawn(rig):
    clean, truth = simulation.wander(200, 60, planar=True)
    dq_slam.save(simulation.with_false_closures(clean, truth, 0.1, 0), rig.folder / "false.g2o")
    closures = len(clean.source) - 199
    false = round(closures / 9)
    rig.start_node()
    rig.play(rig.folder / "false.g2o")
    assert_at(rig, dq_slam.solve(clean), 0.01)
    assert (
        rig.status(lambda status: status["edges"] == len(clean.source) + false)["rejected"] == false
    )
    markers = rig.latest(MarkerArray, "/dq_slam/markers").markers
    counts = {each.ns: len(each.points) // 2 for each in markers if each.action == Marker.ADD}
    assert counts == {"edges": 199, "closures": closures, "rejected": false}
    end = markers[0].points[-1]
    assert [end.x, end.y, end.z] == rig.keyframes()["199"][:3].tolist()


def test_the_papers_method(rig):
    rig.start_node(method="paper", robust=False)
    send(rig, square())
    assert_at(rig, optimum(square(), method="paper"))


def test_a_burst_of_20000_edges_arrives_whole(plain_rig):
    rig = plain_rig
    graph = simulation.take(simulation.wander(19_000, 2000, True, reach=100)[0], np.arange(20_000))
    dq_slam.save(graph, rig.folder / "burst.g2o")
    player = rig.dq_slam("play", rig.folder / "burst.g2o")  # it waits for the node
    rig.start_node(planar=True, robust=False, optimize_period=0)
    assert rig.finish(player) == 0
    answer = rig.call("optimize").message
    assert "20000 edges" in answer
    assert float(answer.split()[-1]) == pytest.approx(dq_slam.solve(graph).chi2, rel=1e-3)


def test_a_full_queue_refuses_and_says_so(rig):
    node = rig.start_node(queue_limit_mb=0.002)
    many = TFMessage(transforms=[transform(k, k + 1, pose(1)) for k in range(100)])
    deliver(rig, rig.publisher(TFMessage, "edge_batches"), [many])
    deliver(rig, rig.publisher(Odometry, "edges"), [edge(0, 1, pose(1))])
    status = rig.status(lambda status: status["edges"] == 1 and status["refused"] == 1)
    assert status["level"] == 2 and "queue_limit_mb" in status["message"]
    assert "queue_limit_mb" in node.output
