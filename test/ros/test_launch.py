"""The launch files, wherever launch_ros exists, and the demo."""

import os
import re
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from nav_msgs.msg import OccupancyGrid
from rcl_interfaces.srv import GetParameters
from ros_cases import Tf, deliver, pose, seconds, send, transform
from tf2_msgs.msg import TFMessage

from dq_slam import simulation
from dq_slam.io._bags import write_bag
from dq_slam.simulation.rig import LATCHED

ROOT = Path(__file__).resolve().parents[2]
LAUNCH = """
import sys
from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource as Source

service, arguments = LaunchService(noninteractive=True), [a.split(":=") for a in sys.argv[2:]]
included = IncludeLaunchDescription(Source(sys.argv[1]), launch_arguments=arguments)
service.include_launch_description(LaunchDescription([included]))
sys.exit(service.run())
"""


@pytest.fixture
def launch(rig):
    """Lay the source tree out as an installed package, and return what launches a file of it."""
    pytest.importorskip("launch_ros")
    for link, target in {
        "share/ament_index/resource_index/packages/dq_slam": ROOT / "resource" / "dq_slam",
        "share/dq_slam": ROOT,
        "lib/dq_slam": ROOT / "resource",
    }.items():
        (rig.folder / link).parent.mkdir(parents=True, exist_ok=True)
        (rig.folder / link).symlink_to(target)
    rig.env["AMENT_PREFIX_PATH"] = f"{rig.folder}{os.pathsep}{rig.env['AMENT_PREFIX_PATH']}"
    return lambda name, *words: rig.run(
        sys.executable, "-c", LAUNCH, ROOT / "launch" / name, *words
    )


def test_the_back_end_takes_a_params_file_a_namespace_and_sim_time(rig, launch):
    params = rig.folder / "params.yaml"
    params.write_text(
        "/**:\n  ros__parameters:\n    initial_pose: [7.0, 0.0, 0.0, 0.0, 0.0, 0.0]\n"
    )
    process = launch(
        "backend.launch.py", f"params_file:={params}", "namespace:=r", "use_sim_time:=true"
    )
    send(rig, [(0, 1, pose(1))], "/r/edges", "/r/dq_slam")
    assert rig.keyframes("/r/dq_slam")["1"][0] == pytest.approx(8)
    request = GetParameters.Request(names=["use_sim_time"])
    assert rig.call("/r/dq_slam/get_parameters", request, GetParameters).values[0].bool_value
    assert process.stop() == 0
    assert "process has finished cleanly" in process.output


@pytest.mark.parametrize(
    ("words", "used", "unused"), [(["namespaced_tf:=true"], "/r/tf", "/tf"), ([], "/tf", "/r/tf")]
)
def test_tf_moves_into_the_namespace_only_if_asked(rig, launch, words, used, unused):
    process = launch("backend.launch.py", "namespace:=r", *words)
    heard = rig.listen(TFMessage, used, 10)
    send(rig, [(0, 1, pose(1))], "/r/edges", "/r/dq_slam")
    rig.until(lambda: heard)
    assert heard[0].transforms[0].header.frame_id == "map"
    assert rig.client.count_publishers(unused) == 0
    assert rig.client.count_subscribers(f"{unused}_static") == 0

    static = rig.publisher(TFMessage, f"{used}_static", LATCHED)
    deliver(rig, static, [TFMessage(transforms=[transform("wheels", "base_link", pose())])])
    rig.until(lambda: "base_link already has the parent wheels" in process.output)


@pytest.mark.skipif(not find_spec("rosbags"), reason="rosbags is not installed")
def test_the_replay_brings_a_lidars_mount_into_the_namespace(rig, launch):
    bag, params = rig.folder / "bag", rig.folder / "params.yaml"
    write_bag(simulation.LaserRun((1.5 + 1.5j, 4 + 1.5j)), bag, "sqlite3")
    params.write_text("/**:\n  ros__parameters:\n    planar: true\n    scan_topic: scan\n")
    heard = rig.listen(TFMessage, "/r/tf", 10)
    files = f"bag:={bag}", f"params_file:={params}"
    launch("replay.launch.py", *files, "namespace:=r", "namespaced_tf:=true", "player:=dq-slam")
    assert 100 in rig.latest(OccupancyGrid, "/r/map").data
    rig.until(lambda: any(t.child_frame_id == "odom" for each in heard for t in each.transforms))


@pytest.mark.skipif(not find_spec("rosbags"), reason="rosbags is not installed")
def test_the_replay_runs_in_the_bags_time(rig, launch):
    graph, tf = simulation.wander(300, 30)[0], Tf(rig)
    write_bag(graph, rig.folder / "bag", "sqlite3")
    launch("replay.launch.py", f"bag:={rig.folder / 'bag'}")
    assert rig.status(lambda status: status["edges"] == len(graph.source))["level"] == 0
    rig.until(lambda: tf.messages)
    assert 1 < seconds(tf.of("base_link")[-1]) < 10


def test_the_demo_mends_the_simulated_run(rig):
    picture = rig.folder / "demo.png"
    demo = rig.run(sys.executable, ROOT / "demo" / "run.py", "--outdoor", "-o", picture)
    assert rig.finish(demo, 180) == 0, demo.output
    before, after = map(float, re.findall(r"([0-9.]+) m from the truth", demo.output))
    assert after < before / 5
    assert picture.read_bytes().startswith(b"\x89PNG")
