"""Robots whose odometry fails, recorded in bags and solved with the shipped presets."""

import json
from pathlib import Path

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

import dq_slam
from dq_slam.algebra import between, compose
from dq_slam.cli import main
from dq_slam.io._bags import read_bag

rosbag2 = pytest.importorskip("rosbags.rosbag2")
typesys = pytest.importorskip("rosbags.typesys")

TYPES = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
CONFIG = Path(__file__).resolve().parents[2] / "config"
OUTDOOR, INDOOR = CONFIG / "outdoor_gnss.yaml", CONFIG / "indoor_nav2.yaml"
DATUM, START, STEP = (48.0, 11.0, 500.0), 1000, 0.2


def make(name, *values):
    return TYPES.types[name.replace("/", "/msg/")](*values)


def pose(x=0.0, y=0.0, yaw=0.0):
    return np.r_[x, y, 0, Rotation.from_euler("z", yaw).as_quat()]


def placed(value, kind="Pose"):
    shift = make(f"geometry_msgs/{'Point' if kind == 'Pose' else 'Vector3'}", *value[:3])
    return make(f"geometry_msgs/{kind}", shift, make("geometry_msgs/Quaternion", *value[3:]))


class Recording:
    """A robot outdoors under GNSS and an IMU, or indoors on a circle past twelve tags."""

    def __init__(self, preset):
        self.preset, self.rng, self.messages = preset, np.random.default_rng(0), []
        self.truth, self.odometry = [pose()], pose()
        self.motion = pose(2 * STEP, 0, 0.02 * STEP) if preset is OUTDOOR else pose(0.2, 0, 0.02)
        angles = np.arange(12) * np.pi / 6
        self.tags = [pose(9 * np.sin(each), 10 - 9 * np.cos(each), each) for each in angles]
        self.sense(self.odometry, 1e-4)

    def drive(self, seconds, seen=True, sensed=True, says=None):
        """The odometry sends `says`, a pose and a variance, in place of its own."""
        for _ in range(round(seconds / STEP)):
            self.truth.append(compose(self.truth[-1], self.motion))
            if seen:
                noise = pose(*self.rng.normal(0, [0.005, 0.005, 0.001]))
                self.odometry = compose(self.odometry, compose(self.motion, noise))
            self.sense(*says or (self.odometry, 1e-4), sensed)
        return self

    def sense(self, odometry, variance, sensed=True):
        nanoseconds = round((START + STEP * (len(self.truth) - 1)) * 1e9)
        stamp, here = make("builtin_interfaces/Time", *divmod(nanoseconds, 10**9)), self.truth[-1]

        def send(topic, kind, frame, *fields):
            message = make(kind, make("std_msgs/Header", stamp, frame), *fields)
            if topic == "/tf":
                message = make("tf2_msgs/TFMessage", [message])
            self.messages.append((topic, nanoseconds, message))

        zero, flat = make("geometry_msgs/Vector3", 0, 0, 0), np.eye(3).ravel()
        still = make("geometry_msgs/Twist", zero, zero)
        send(
            *("/kiss/odometry" if self.preset is OUTDOOR else "/odom", "nav_msgs/Odometry"),
            *("odom", "base_link"),
            make(
                "geometry_msgs/PoseWithCovariance", placed(odometry), variance * np.eye(6).ravel()
            ),
            make("geometry_msgs/TwistWithCovariance", still, np.zeros(36)),
        )
        if self.preset is OUTDOOR and len(self.truth) % 5 == 1:
            noise = self.rng.normal(0, 0.5, 3) * (len(self.truth) > 1)  # the first is the datum
            place = pymap3d.enu2geodetic(*here[:3] + noise, *DATUM)
            status, level = make("sensor_msgs/NavSatStatus", 0, 1), placed(here).orientation
            send("/fix", "sensor_msgs/NavSatFix", "base_link", status, *place, 0.25 * flat, 2)
            send("/imu/data", "sensor_msgs/Imu", "base_link", level, 1e-4 * flat, *(zero, flat) * 2)
        for number, tag in enumerate(self.tags if self.preset is INDOOR and sensed else ()):
            if np.linalg.norm((seen := between(here, tag))[:3]) < 2:
                seen = placed(compose(seen, pose(*self.rng.normal(0, 0.03, 3))), "Transform")
                send(
                    "/tf", "geometry_msgs/TransformStamped", "base_link", f"tag36h11:{number}", seen
                )

    def write(self, path):
        with rosbag2.Writer(path, version=8) as writer:
            topics = {}
            for order, (topic, at, message) in enumerate(self.messages):
                kind = message.__msgtype__
                if topic not in topics:
                    topics[topic] = writer.add_connection(topic, kind, typestore=TYPES)
                writer.write(topics[topic], at + order, TYPES.serialize_cdr(message, kind))
        return path

    def solve(self, folder):
        """Each keyframe's distance from the truth, oldest first, and the report."""
        bag, output, report = self.write(folder / "bag"), folder / "out.g2o", folder / "report.json"
        flags = ["--params-file", self.preset, "--robust", "-o", output, "--report", report]
        assert main(["solve", str(bag), *map(str, flags)]) == 0
        heard, solved = read_bag(bag, self.preset), dq_slam.load(output)
        stamps = dict(zip(heard.keys, heard._stamps, strict=True))
        errors = {
            int(key): vertex[:2] - self.truth[round((stamps[key] - START) / STEP)][:2]
            for key, vertex in zip(solved.keys, solved._vertices, strict=True)
            if key.isdigit()
        }
        distances = np.linalg.norm([errors[key] for key in sorted(errors)], axis=1)
        return distances, json.loads(report.read_text())


def test_a_stall_of_30_seconds_under_gnss(tmp_path):
    errors, report = Recording(OUTDOOR).drive(60).drive(30, seen=False).drive(45).solve(tmp_path)
    assert errors[-1] < 1 and np.median(errors) < 0.3
    assert any("odometry is overruled" in warning for warning in report["warnings"])


def test_soon_after_a_stall_it_says_that_it_may_be_lost(tmp_path):
    errors, report = Recording(OUTDOOR).drive(60).drive(30, seen=False).drive(6).solve(tmp_path)
    assert errors[-1] < 1 or any("newest fixes" in warning for warning in report["warnings"])
    assert report["warnings"]


def test_a_robot_that_is_carried_among_known_tags(tmp_path):
    robot = Recording(INDOOR).drive(80).drive(15, seen=False, sensed=False).drive(20)
    errors, report = robot.solve(tmp_path)
    assert errors[-1] < 1 and len(report["pieces"]) == 1


@pytest.mark.parametrize("preset", [OUTDOOR, INDOOR], ids=["gnss", "tags"])
@pytest.mark.parametrize("sign", ["zero quaternion", "9999", "leap"])
def test_odometry_that_says_that_it_was_lost(tmp_path, preset, sign):
    robot = Recording(preset).drive(80)
    if sign == "leap":
        robot.odometry = compose(robot.odometry, pose(0, 0.45, 0.4))
        robot.drive(STEP, says=(robot.odometry, 25.0))
    else:
        robot.drive(12, seen=False, says=(robot.odometry * (sign == "9999"), 9999.0))
        robot.drive(STEP, seen=False, says=(robot.odometry, 9999.0))
    errors, report = robot.drive(15).solve(tmp_path)
    assert errors.max() < 1
    assert len(report["pieces"]) == 1 and not report["warnings"]


def test_gnss_correlation_time_widens_the_covariance_and_leaves_the_map(tmp_path):
    bag, solutions = Recording(OUTDOOR).drive(60).write(tmp_path / "bag"), []
    for line in "", "    gnss_correlation_time: 0.0\n":
        (tmp_path / "params.yaml").write_text(OUTDOOR.read_text() + line)
        solutions.append(dq_slam.solve(read_bag(bag, tmp_path / "params.yaml"), robust=True))
    correlated, independent = (each.covariance("30")[0, 0] for each in solutions)
    assert 0.1 < correlated < 0.3 and independent < 0.02  # one fix states 0.25
    np.testing.assert_allclose(solutions[0].poses, solutions[1].poses, atol=1e-9)
