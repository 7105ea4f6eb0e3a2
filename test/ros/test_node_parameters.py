"""Parameters: what the node declares, what the manual and config/ say, and changes at run time."""

import json
import re
from pathlib import Path

import pytest
import yaml
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters, SetParameters
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import qos_profile_sensor_data
from ros_cases import Tf, edge, pose, send, square

ROOT = Path(__file__).resolve().parents[2]
CONFIG = ROOT / "config" / "dq_slam.yaml"


def ask(rig, service, kind, **request):
    return rig.call(service, kind.Request(**request), kind)


def change(rig, name, value):
    parameters = [Parameter(name, value=value).to_parameter_msg()]
    return ask(rig, "set_parameters", SetParameters, parameters=parameters).results[0]


def test_the_manual_and_the_config_file_list_what_the_node_declares(rig):
    node = rig.start_node()
    names = ask(rig, "list_parameters", ListParameters).result.names
    names = sorted(set(names) - {"use_sim_time", "start_type_description_service"})
    found = ask(rig, "get_parameters", GetParameters, names=names).values
    defaults = dict(zip(names, map(parameter_value_to_python, found), strict=True))
    assert defaults["robust"] is True
    assert yaml.safe_load(CONFIG.read_text()) == {"/**": {"ros__parameters": defaults}}

    manual = (ROOT / "docs" / "node.md").read_text().split("## Parameters")[1].split("\n## ")[0]
    rows = re.findall(r"^\| `(\w+)` \| `(.*?)` \|(.*?)\|(.*?)\|(.*)\|$", manual, re.MULTILINE)
    table = {name: [json.loads(default), *map(str.strip, rest)] for name, default, *rest in rows}
    assert sorted(table) == names
    for each in ask(rig, "describe_parameters", DescribeParameters, names=names).descriptors:
        spans = [*each.floating_point_range, *each.integer_range]
        allowed = [f"{span.from_value:g} to {span.to_value:g}" for span in spans]
        allowed = ", ".join(allowed or each.additional_constraints.split(" or "))
        live = "" if each.read_only else "yes"
        assert table[each.name] == [defaults[each.name], allowed, live, each.description]
        assert each.description and each.description in CONFIG.read_text()

    node.stop()
    rig.start_node("--params-file", str(CONFIG))


def test_tuning_changes_at_run_time(rig):
    rig.start_node(transform_publish_period=0, optimize_period=0, robust=False)
    tf = Tf(rig)
    send(rig, square()[:1])
    assert change(rig, "optimize_period", 0.05).successful
    rig.status(lambda status: status["poses"] == 2)
    rig.spin(1.2)
    assert not tf.messages

    assert change(rig, "transform_publish_period", 0.02).successful
    tf.reaches("base_link", square()[0][2])
    assert change(rig, "initial_pose", [0, 0, 5, 0, 0, 0]).successful
    tf.reaches("base_link", square()[0][2] + [0, 0, 5, 0, 0, 0, 0])
    wrong = {"optimize_period": -1.0, "method": "fast", "robust": 1, "initial_pose": [1.0]}
    for name, value in {**wrong, "map_frame": "world"}.items():
        assert not change(rig, name, value).successful


@pytest.mark.parametrize(
    ("setting", "says"),
    [
        ("optimize_period:=-1.0", "optimize_period"),
        ("initial_pose:=[1.0,2.0]", "expected six numbers"),
        ("landmark_frames:=tag(", "parameter landmark_frames: expected a regular expression"),
        ("datum:=[91.0,0.0,0.0]", "parameter datum: expected a latitude"),
        ("edges_topic:=a b", "a b"),
        ("initial_pose:=[1,2.5", "cannot start ROS"),
    ],
)
def test_a_bad_parameter_is_refused_by_name(rig, setting, says):
    node = rig.start_node("-p", setting, wait=False)
    assert rig.finish(node) == 1
    assert says in node.output and "Traceback" not in node.output


def test_a_best_effort_publisher_is_reported_or_heard(rig):
    publisher = rig.client.create_publisher(Odometry, "edges", qos_profile_sensor_data)
    rig.client.create_timer(0.1, lambda: publisher.publish(edge(0, 1, pose(1))))
    node = rig.start_node()
    status = rig.status(lambda status: "qos_reliability" in status["message"])
    assert (status["level"], status["accepted"]) == (1, 0)
    assert "mismatched QoS" in node.output
    node.stop()
    rig.start_node(qos_reliability="best_effort", qos_depth=50)
    assert rig.status(lambda status: status["edges"] == 1)["level"] == 0


def test_a_misspelt_parameter_is_named_in_the_log_and_the_diagnostics(rig):
    (file := rig.folder / "p.yaml").write_text(
        "/**: {ros__parameters: {gnss_topc: fix, odom_frame_id: odom, planner: a, max_beams: 9}}"
    )
    node = rig.start_node("--params-file", str(file), plannar=True)
    status = rig.status()
    named = re.findall(
        r"parameter (\w+) is unknown and ignored; the nearest is (\w+)", status["message"]
    )
    assert named == [("gnss_topc", "gnss_topic"), ("plannar", "planar")]
    assert status["level"] == 1 and "plannar is unknown" in node.output


def test_only_an_edge_resets_the_age_of_the_last(rig):
    rig.start_node()
    send(rig, square())
    age = rig.status(lambda status: status["last_edge_age"] > 1)["last_edge_age"]
    assert rig.call("new_run").success
    assert rig.status()["last_edge_age"] > age
