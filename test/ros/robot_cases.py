"""A robot that sends what real ones do, in rclpy's own messages, and knows where it really is."""

import itertools
import time

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.serialization import serialize_message
from ros_cases import SECOND, Tf, chain, edge, known_publisher, pose, stamp, transform, values
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, NavSatFix
from tf2_msgs.msg import TFMessage

from dq_slam.ros import stream_qos

DATUM = [48.0, 11.0, 500.0]
STEP = 0.1  # seconds from one odometry message to the next
ANTENNA, CAMERA = pose(-0.8, 0.5, z=1.4), pose(0.3, 0, -np.pi / 2, z=0.5, roll=-np.pi / 2)
IMU, TAG = pose(0.1, 0, 1, roll=np.pi), pose(1, -1.5, 2, z=0.4)
MOUNTS = [
    ("base_link", name, at) for name, at in (("antenna", ANTENNA), ("camera", CAMERA), ("imu", IMU))
]


def inverse(value):
    turn = Rotation.from_quat(value[3:]).inv()
    return np.r_[-turn.apply(value[:3].copy()), turn.as_quat()]


def geodetic(position):
    """Near DATUM, from the radii of curvature of WGS 84. It is right to 1 mm within 50 m."""
    latitude, squared = np.radians(DATUM[0]), 6.69437999014e-3
    across = 6378137 / np.sqrt(1 - squared * np.sin(latitude) ** 2)
    along = across * (1 - squared) / (1 - squared * np.sin(latitude) ** 2)
    north, east = position[1] / (along + DATUM[2]), position[0] / (across + DATUM[2])
    return np.add(DATUM, [np.degrees(north), np.degrees(east / np.cos(latitude)), position[2]])


class Robot:
    """Its front end makes a keyframe each second. `sensor` is the mount of what those are of."""

    def __init__(self, rig, start=None, odometry="odom", front_end=True, sensor=None, node=""):
        self.rig, self.node, self._publishers, self.recorded = rig, node, {}, []
        self.via, self.front_end = odometry, front_end
        self.sensor = pose() if sensor is None else sensor
        self.truth, self.odometry = pose() if start is None else start, pose(3, -2, 0.7)
        self.time, self.steps, self.key, self.drift = time.time() - 20, 0, 0, pose()
        self.keyframe, self.keyframes = self.truth, {"0": chain(self.truth, self.sensor)}
        self.silent, self.each_step, self.topics = False, [], {}
        self.tf = Tf(rig)

    def send(self, topic, message, latched=False):
        topic = self.topics.get(topic, topic)
        self.recorded.append((topic, message, round(self.time * SECOND)))
        if self.silent:
            return
        if topic not in self._publishers:
            name = topic if topic.startswith("/") else f"{self.node}/{topic}"
            qos, node = stream_qos(latched=latched), f"{self.node}/dq_slam"
            count = 2 if topic == "/tf" else 1  # this client listens to it too
            self._publishers[topic] = known_publisher(
                self.rig, type(message), name, qos, node, count
            )
        self._publishers[topic].publish(message)

    def meet(self, node):
        """Talk to a node in another namespace. DDS remembers a dead one for a while."""
        for publisher in self._publishers.values():
            self.rig.client.destroy_publisher(publisher)
        self.node, self._publishers, self.silent = node, {}, False

    def mount(self, *links):
        self.send("/tf_static", TFMessage(transforms=[transform(*each) for each in links]), True)

    def send_odometry(self):
        if self.via == "odom":
            self.send("odom", edge("odom", "base_link", self.odometry, self.time))
        elif self.via:
            ends, value = ("odom", "base_link"), self.odometry
            ends, value = (ends[::-1], inverse(value)) if self.via == "inverted" else (ends, value)
            self.send("/tf", TFMessage(transforms=[transform(*ends, value, self.time)]))

    def drive(self, seconds, speed=1.0, turning=0.15):
        if not self.steps:
            self.send_odometry()
        for _ in range(round(seconds / STEP)):
            motion = pose(speed * STEP, 0, turning * STEP)
            self.truth, self.odometry = (
                chain(self.truth, motion),
                chain(self.odometry, motion, self.drift),
            )
            self.time, self.steps = self.time + STEP, self.steps + 1
            self.send_odometry()
            if self.front_end and self.steps % 10 == 0:
                self._make_keyframe()
            for act in self.each_step:
                act()
        return self

    def restart_front_end(self):
        self.keyframes = {f"run1:{key}": value for key, value in self.keyframes.items()}
        self.key, self.keyframe = 0, self.truth
        self.keyframes["0"] = chain(self.truth, self.sensor)

    def closure(self, source, target, error=None):
        value = chain(inverse(self.keyframes[source]), self.keyframes[target])
        self.send(
            "edges",
            edge(source, target, value if error is None else chain(value, error), self.time),
        )

    def name_edges(self, topic, *ends):
        self.send(topic, TFMessage(transforms=[transform(*ends, pose())]))

    def say_where(self, where=None):
        """As RViz does."""
        message = PoseWithCovarianceStamped()
        message.header.frame_id, message.header.stamp = "map", stamp(self.time)
        message.pose = edge("", "", self.truth if where is None else where).pose
        message.pose.covariance = np.diag([0.25, 0.25, 0, 0, 0, 0.0685]).ravel()
        self.send("initialpose", message)

    def fix(self, antenna, error=(0, 0, 0), status=0, frame="antenna", variance=4e-4):
        message = NavSatFix(
            position_covariance=(variance * np.eye(3)).ravel(), position_covariance_type=2
        )
        message.header.frame_id, message.header.stamp = frame, stamp(self.time - 0.03)
        then = chain(self.truth, pose(-0.03, 0, -0.0045), antenna)
        message.latitude, message.longitude, message.altitude = geodetic(then[:3] + error)
        message.status.status = status
        self.send("fix", message)

    def imu(self, mount, has_orientation):
        message, turn = Imu(), Rotation.from_quat(chain(self.truth, mount)[3:])
        message.header.frame_id, message.header.stamp = "imu", stamp(self.time)
        force, inner = message.linear_acceleration, message.orientation
        force.x, force.y, force.z = turn.inv().apply([0, 0, 9.81])
        if has_orientation:
            inner.x, inner.y, inner.z, inner.w = (Rotation.from_rotvec([0, 0, 2]) * turn).as_quat()
        message.orientation_covariance[[0, 4]] = 1e-4 if has_orientation else -1
        self.send("imu", message)

    def settle(self):
        """Wait until the node has it all, and has solved."""
        self.rig.until(lambda: all(map(self.rig.delivered, self._publishers.values())))
        return self.call("optimize")

    def call(self, service):
        answer = self.rig.call(f"{self.node}/dq_slam/{service}")
        assert answer.success, answer.message
        return answer.message

    def is_placed(self, metres=0.02):
        """map -> odom, composed with the odometry, comes to the truth and stays there."""
        self.settle()
        self.tf.messages.clear()
        self.tf.reaches("odom", self.truth, then=self.odometry, tolerance=metres)
        self.rig.spin(0.2)
        self.tf.messages[:] = self.tf.messages[-1:]
        self.tf.reaches("odom", self.truth, then=self.odometry, tolerance=metres)

    def has_no_tf(self, because):
        self.settle()
        assert self.rig.status(lambda status: because in status["message"])["level"] == 1
        self.tf.messages.clear()
        self.rig.spin(0.3)
        assert not [each for each in self.tf.of("odom") if each.header.frame_id == "map"]

    def error(self):
        return np.linalg.norm(
            (chain(values(self.tf.of("odom")[-1]), self.odometry) - self.truth)[:3]
        )

    def write_bag(self, path):
        from rosbags.rosbag2 import Writer
        from rosbags.typesys import Stores, get_typestore

        types, topics, order = get_typestore(Stores.ROS2_HUMBLE), {}, itertools.count()
        with Writer(path, version=8) as writer:
            for topic, message, at in self.recorded:
                kind = f"{type(message).__module__.split('.')[0]}/msg/{type(message).__name__}"
                if topic not in topics:
                    topics[topic] = writer.add_connection(
                        f"/{topic.lstrip('/')}", kind, typestore=types
                    )
                writer.write(topics[topic], at + next(order), serialize_message(message))

    def _make_keyframe(self):
        ends = [chain(each, self.sensor) for each in (self.keyframe, self.truth)]
        self.key, self.keyframe = self.key + 1, self.truth
        self.keyframes[str(self.key)] = ends[1]
        self.send(
            "edges", edge(self.key - 1, self.key, chain(inverse(ends[0]), ends[1]), self.time)
        )


def with_gnss(robot, wild=60):
    """No fix for the first two seconds, and then one each step, of which one is 40 m off."""
    rng = np.random.default_rng(0)

    def act():
        error = rng.normal([40 * (abs(robot.steps - wild) < 3), 0, 0], 0.02)
        robot.fix(ANTENNA, error + 500 * (robot.steps < 20), status=-(robot.steps < 20))

    robot.each_step.append(act)


def with_tag(robot):
    def act():
        seen = chain(inverse(chain(robot.truth, CAMERA)), TAG)
        if np.linalg.norm(seen[:3]) < 3:
            robot.send(
                "/tf", TFMessage(transforms=[transform("camera", "tag36h11:4", seen, robot.time)])
            )

    robot.each_step.append(act)
