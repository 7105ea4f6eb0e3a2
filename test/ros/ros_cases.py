"""Messages made and read by rclpy itself, and poses by SciPy, as a check on the node's own code."""

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import ListParameters
from scipy.spatial.transform import Rotation
from tf2_msgs.msg import TFMessage

import dq_slam

SECOND = 10**9


def pose(x=0.0, y=0.0, yaw=0.0, z=0.0, roll=0.0, pitch=0.0):
    return np.r_[x, y, z, Rotation.from_euler("xyz", [roll, pitch, yaw]).as_quat()]


def chain(*poses):
    shift, turn = np.zeros(3), Rotation.identity()
    for each in poses:
        shift, turn = shift + turn.apply(each[:3].copy()), turn * Rotation.from_quat(each[3:])
    return np.r_[shift, turn.as_quat()]


def assert_same(found, expected, tolerance=1e-6):
    found, expected = np.atleast_2d(found), np.atleast_2d(expected)
    np.testing.assert_allclose(found[:, :3], expected[:, :3], atol=tolerance, rtol=0)
    turn = Rotation.from_quat(found[:, 3:]).inv() * Rotation.from_quat(expected[:, 3:])
    assert turn.magnitude().max() < tolerance


def stamp(seconds):
    whole, rest = divmod(round(seconds * SECOND), SECOND)
    return Time(sec=whole, nanosec=rest)


def seconds(message):
    return message.header.stamp.sec + message.header.stamp.nanosec / SECOND


def _fill(message, shift, turn, source, value, at):
    message.header.frame_id, message.header.stamp = str(source), stamp(at)
    shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w = map(float, value)
    return message


def edge(source, target, value, at=0.0, covariance=None):
    message = Odometry(child_frame_id=str(target))
    if covariance is not None:
        message.pose.covariance = np.ravel(covariance).astype(float)
    inner = message.pose.pose
    return _fill(message, inner.position, inner.orientation, source, value, at)


def transform(source, target, value, at=0.0):
    message = TransformStamped(child_frame_id=str(target))
    inner = message.transform
    return _fill(message, inner.translation, inner.rotation, source, value, at)


def values(message):
    """The seven numbers of a Pose or a TransformStamped."""
    if isinstance(message, TransformStamped):
        shift, turn = message.transform.translation, message.transform.rotation
    else:
        shift, turn = message.position, message.orientation
    return np.array([shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w])


def square(prefix="", start=0.0):
    """Four steps round a square, a second apart, and a closure that disagrees a little."""
    step = pose(1, 0, np.pi / 2)
    steps = [(f"{prefix}{k}", f"{prefix}{k + 1}", step, start and start + k + 1) for k in range(4)]
    return [*steps, (f"{prefix}0", f"{prefix}4", pose(0.1, 0, 0.05), start and start + 4)]


def optimum(edges, **options):
    sources, targets, poses = zip(*(each[:3] for each in edges), strict=True)
    return dq_slam.solve(dq_slam.Graph.from_edges(sources, targets, poses), **options)


def deliver(rig, publisher, messages):
    """Publish, and wait until the node has it all."""
    for message in messages:
        publisher.publish(message)
    rig.until(lambda: rig.delivered(publisher))


def known_publisher(rig, kind, topic, qos=None, node="/dq_slam", subscribers=1):
    """A publisher that the node has found, so that even best effort loses no message of it."""
    publisher = rig.publisher(kind, topic, qos, subscribers)
    rig.call(f"{node}/list_parameters", kind=ListParameters)  # its client is found after that
    return publisher


def send(rig, edges, topic="edges", node="/dq_slam"):
    publisher = known_publisher(rig, Odometry, topic, node=node)
    deliver(rig, publisher, [each if isinstance(each, Odometry) else edge(*each) for each in edges])


def assert_at(rig, solution, tolerance=1e-3):
    """The node, asked to optimise, holds this solution's keys and poses."""
    assert rig.call("optimize").success
    heard = rig.keyframes()
    assert sorted(heard) == sorted(solution.keys)
    assert_same([heard[key] for key in solution.keys], solution.poses, tolerance)


class Tf:
    """All that is broadcast on /tf."""

    def __init__(self, rig):
        self._rig, self.messages = rig, rig.listen(TFMessage, "/tf", 1000)

    def of(self, child):
        return [t for each in self.messages for t in each.transforms if t.child_frame_id == child]

    def children(self):
        return {t.child_frame_id for each in self.messages for t in each.transforms}

    def reaches(self, child, expected, then=None, tolerance=1e-6):
        """Wait until the child's transform, followed by `then`, is the expected pose."""

        def holds():
            try:
                last = values(self.of(child)[-1])
                assert_same(last if then is None else chain(last, then), expected, tolerance)
            except (AssertionError, IndexError):
                return False
            return True

        self._rig.until(holds, 20)
