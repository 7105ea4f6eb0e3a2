"""From scans to a grid, over DDS, with the shipped preset."""

import signal
from pathlib import Path

import numpy as np
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import MapMetaData, OccupancyGrid
from rclpy.qos import qos_profile_sensor_data
from ros_cases import Tf, pose, values
from sensor_msgs.msg import LaserScan

from dq_slam.io import write_bag
from dq_slam.simulation import LaserRun

PRESET = str(Path(__file__).resolve().parents[2] / "config" / "laser_nav2.yaml")
ROUTE = 1.5 + 1.5j, 4 + 1.5j, 1.5 + 1.5j, 1.5 + 8.5j, 5 + 8.5j


def start(rig, **parameters):
    state = {"state_dir": rig.folder / "state", "initial_pose": [1.5, 1.5, 0.0, 0.0, 0.0, 0.0]}
    (file := rig.folder / "robot.yaml").write_text(Path(PRESET).read_text().split("state_dir")[0])
    return rig.start_node("--params-file", str(file), **state, **parameters)


def play(rig, run):
    write_bag(run, bag := rig.folder / f"bag{run.start:.0f}")
    rig.play(bag, "--params-file", PRESET, "--rate", 20)
    assert rig.call("optimize").success


def cells_of(grid):
    return np.reshape(grid.data, (grid.info.height, grid.info.width))


def value_at(grid, x, y):
    corner, size = grid.info.origin.position, grid.info.resolution
    row, column = int((y - corner.y) / size), int((x - corner.x) / size)
    return cells_of(grid)[row - 1 : row + 2, column - 1 : column + 2].max()


def test_it_maps_saves_survives_a_kill_and_localises(rig):
    node, tf, run = start(rig), Tf(rig), LaserRun(ROUTE)
    play(rig, run)
    tf.reaches("odom", pose(*run.truth(run.end)), pose(*run.odometry(run.end)), 0.1)
    grid = rig.latest(OccupancyGrid, "map")  # a late subscriber
    assert grid.header.frame_id == "map" and rig.latest(MapMetaData, "map_metadata") == grid.info
    assert [value_at(grid, *at) for at in [(3, 5), (1.5, 6), (4, 5)]] == [100, 0, -1]

    assert "map.yaml" in rig.call("save").message
    saved = yaml.safe_load((rig.folder / "state/map.yaml").read_text())
    corner, image = grid.info.origin.position, (rig.folder / "state" / saved["image"]).read_bytes()
    np.testing.assert_allclose(saved["origin"], [corner.x, corner.y, 0])
    dark = 1 - np.frombuffer(image[-len(grid.data) :], np.uint8) / 255  # as map_server reads it
    read = np.select([dark > saved["occupied_thresh"], dark < saved["free_thresh"]], [100, 0], -1)
    np.testing.assert_array_equal(read.reshape(cells_of(grid).shape)[::-1], cells_of(grid))

    node.stop(signal.SIGKILL)
    node = start(rig)
    again = rig.latest(OccupancyGrid, "map")
    assert (
        again.info.origin == grid.info.origin and np.mean(cells_of(again) != cells_of(grid)) < 1e-3
    )

    node.stop()
    journal = (rig.folder / "state/edges.journal").read_bytes()
    start(rig, localize_only=True)
    assert "has no TF" in rig.status(lambda status: status["level"])["message"]
    run = LaserRun((4 + 8.5j, 1.5 + 8.5j, 1.5 + 3j), start=900, seed=1)
    play(rig, run)
    tf.reaches("odom", pose(*run.truth(run.end)), pose(*run.odometry(run.end)), 0.1)
    newest = rig.latest(PoseWithCovarianceStamped, "/dq_slam/pose").pose.pose
    np.testing.assert_allclose(values(newest)[:2], [1.5, 3], atol=0.3)
    assert not rig.call("reset").success
    assert (rig.folder / "state/edges.journal").read_bytes() == journal


def test_a_best_effort_scan_with_no_tf_is_heard_and_reported(rig):
    publisher = rig.client.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
    scan = LaserScan(angle_increment=0.01, range_max=10.0, ranges=[2.0] * 200)
    scan.header.frame_id = "rplidar"
    rig.client.create_timer(0.2, lambda: publisher.publish(scan))
    start(rig)
    assert rig.status(lambda status: "scan's frame rplidar" in status["message"])["level"] == 1
