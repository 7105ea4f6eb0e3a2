"""The node's parts without its threads, fed with a simulated robot's messages."""

import heapq
import itertools

import numpy as np
from scipy.spatial import cKDTree

from dq_slam.laser import between, compose
from dq_slam.mapping.intake import Intake
from dq_slam.mapping.messages import robot_topics, shared_topics
from dq_slam.mapping.messages._encode import encode_pose_with_covariance
from dq_slam.mapping.model import SECOND, Sample, Settings, prefixed, to_pose
from dq_slam.mapping.offline import Recorded
from dq_slam.mapping.output import MapSolver, MapToOdom
from dq_slam.mapping.scans import LaserFrontEnd, MapGrid
from dq_slam.mapping.scans._queue import to_planar, to_spatial

START = (1.5, 1.5, 0.0, 0.0, 0.0, 0.0)  # so the map's frame is the building's
SHORT = 1.5 + 1.5j, 1.5 + 8.5j, 5 + 8.5j  # up the west corridor, and round its corner


class Parts:
    """`stored` are a journal's events."""

    def __init__(self, stored=None, live=False, **parameters):
        values = {"scan_topic": "scan", "planar": True, "initial_pose": START, **parameters}
        self.settings = settings = Settings().changed(values)
        self.intake, self.solver = Intake(settings), MapSolver(settings)
        self.laser, self.events, self._tf = LaserFrontEnd(self.intake, live), [], MapToOdom()
        own = [t for robot in settings.robots or [""] for t in robot_topics(robot, settings)]
        self._readers = {topic.name: topic.read for topic in shared_topics(settings) + own}
        if stored is not None:
            self.laser.restore(stored)
            self._store(stored)

    def hear(self, *streams, until=np.inf, take=True):
        kept_open = map(itertools.chain, streams)
        for topic, _, time, data in heapq.merge(*kept_open, key=lambda each: each.time):
            self.intake.clock = max(self.intake.clock, time / SECOND)
            self.intake.receive(self._readers[topic], data, time)
            if take and topic.endswith("scan"):
                self._store(self.laser.take())
            if time >= until * SECOND:
                break
        self._store(self.laser.take(final=True))
        return self

    def wait(self, seconds):
        self.intake.clock += seconds
        return self.hear()

    def snapshot(self):
        return self.solver.solve(self.settings, to_pose(self.settings.initial_pose))

    def broadcast(self):
        return self._tf.find(self.intake, self.snapshot(), to_pose(self.settings.initial_pose))

    def error(self, run, seconds=None):
        """The metres by which TF misplaces the robot, or None if there is no TF."""
        seconds = run.end if seconds is None else seconds
        frame = self.broadcast().children.get(prefixed(run.robot, "odom"))
        if frame is None:
            return None
        found = compose(to_planar(frame), run.odometry(seconds))
        return np.hypot(*between(run.truth(seconds), found)[:2])

    def grid(self):
        snapshot, grid = self.snapshot(), MapGrid(self.settings.map_resolution)
        return grid.draw(snapshot.solution, snapshot.whole.in_map, snapshot.scans)

    def _store(self, events):
        self.events += events
        for event in events:
            if not isinstance(event, Sample):
                self.solver.apply(event)


def start_of(run):
    x, y, yaw = run.truth(run.start).tolist()
    return x, y, 0.0, 0.0, 0.0, yaw


def mapped(run, messages=None, **parameters):
    return Parts(initial_pose=start_of(run), **parameters).hear(messages or run.messages())


def occupied(cells, origin, resolution):
    """The centres of the occupied cells."""
    return ((np.argwhere(cells == 100)[:, ::-1] + 0.5) * resolution + origin) @ [1, 1j]


def off_the_walls(grid, walls):
    """How far each occupied cell is from a true wall."""
    points = (walls[:, :1] + np.linspace(0, 1, 800) * (walls[:, 1:] - walls[:, :1])).ravel()
    cells = occupied(*grid)
    assert len(cells) > 200
    return cKDTree(np.c_[points.real, points.imag]).query(np.c_[cells.real, cells.imag])[0]


def click(pose, seconds):
    """RViz's 2D Pose Estimate."""
    stamp, covariance = round(seconds * SECOND), np.diag([0.25, 0.25, 0, 0, 0, 0.07])
    data = encode_pose_with_covariance(stamp, "map", to_spatial(np.array(pose)), covariance)
    return [Recorded("initialpose", "", stamp, data)]
