"""The back end's solution, sorted by robot and by time."""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np

from dq_slam.algebra import between, compose, invert, rotation_matrix
from dq_slam.estimator import Anchor, online_solver
from dq_slam.graph import MAP, EdgeState, Graph, check_edges, check_pose, has_edge, is_removed
from dq_slam.mapping._batches import EdgeBatch
from dq_slam.mapping._cdr import SECOND, Floats
from dq_slam.mapping._continuity import LOST_VARIANCE
from dq_slam.mapping._events import Datum, Event, Mount, NewRun, Revision
from dq_slam.mapping._messages import EdgeKind
from dq_slam.mapping._names import robot_of
from dq_slam.mapping._sensors import POOLED
from dq_slam.mapping._settings import Settings, to_pose
from dq_slam.mapping._timeline import Timeline
from dq_slam.solver import Solution, check_options, covariance_in_source

_UNSURE = 0.3  # radians of standard deviation, past which GNSS has not fixed an orientation
_LEVEL = 0.999  # the cosine of a mount's greatest tilt, in the plane


class Trajectory(NamedTuple):
    """One robot's poses, oldest first: those in the map, or else in its newest component."""

    frame: str
    in_map: bool
    is_current: bool  # whether it ends at the newest keyframe of the robot's present run
    rows: np.ndarray  # (k,) indices in the solution
    stamps: np.ndarray  # (k,)
    poses: np.ndarray  # (k, 7) of the robot, also where keyframes are of a sensor


class Snapshot(NamedTuple):
    """One solve's result. Nothing changes it, so any thread may read it."""

    solution: Solution
    seconds: float
    order: np.ndarray  # the keys that still have an edge, oldest first
    stamps: np.ndarray  # (n,)
    in_map: np.ndarray  # (n,)
    poses: np.ndarray  # (n, 7), in the map, or else as seen from the first key of their component
    firsts: dict[int, int]  # the first key of each component
    frames: dict[int, str]  # the frame of each component
    trajectories: dict[str, Trajectory]
    datum: Datum | None  # if fixes have placed the map there
    warnings: tuple[str, ...]

    @property
    def edge_count(self) -> int:
        """Of those that are not removed."""
        return int(np.count_nonzero(~is_removed(self.solution.graph)))

    def covariance(self, trajectory: Trajectory) -> np.ndarray:
        """Of a trajectory's newest pose, in the axes of the trajectory's frame."""
        row = trajectory.rows[-1]
        origin = MAP if trajectory.in_map else self.firsts[self.solution.piece[row]]
        covariance = covariance_in_source(self.solution, origin, row)
        lever = trajectory.poses[-1, :3] - self.poses[row, :3]
        if not lever.any() or not np.isfinite(covariance).all():
            return covariance
        carry = np.eye(6)
        carry[:3, 3:] = np.cross(np.eye(3), lever).T
        return carry @ covariance @ carry.T


class Estimate:
    """Takes the intake's events and makes snapshots. Use it from one thread."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._solver = online_solver(
            settings.planar, settings.map_frame, settings.max_poses or None
        )
        self._timeline = Timeline(settings)
        self._mounts: dict[str, list[Mount]] = {}
        self._datum: Datum | None = None
        self._placing: dict[int, EdgeKind] = {}  # the priors that say where the map is, by id
        self._last_fix: dict[str, int] = {}  # each robot's stamp
        self._was_lost = False  # whether any odometry has said so

    def apply(self, event: Event) -> None:
        """Take an event, or raise a GraphError if its edges pass a limit."""
        if isinstance(event, EdgeBatch):
            self._add(event)
        elif isinstance(event, Revision) and event.removed:
            self._solver.store.set_state(event.ids, EdgeState.REMOVED)
            for index in event.ids:
                self._placing.pop(index, None)
        elif isinstance(event, Revision):
            self._solver.store.set_state(event.ids, EdgeState.TRUSTED)
        elif isinstance(event, NewRun):
            self._timeline.rename(event)
            self._solver.rename(self._timeline.keys)
        elif isinstance(event, Datum):
            self._datum = event
        elif isinstance(event, Mount):
            self._mounts.setdefault(event.robot, []).append(event)

    def graph(self) -> tuple[Graph, np.ndarray, np.ndarray]:
        """The graph that a solve would have, its keys' (n,) stamps, and their order."""
        order = self._timeline.order()
        self._anchor(to_pose(self._settings.initial_pose), order)
        return self._solver.graph(), self._timeline.stamps(), order

    def solve(self, settings: Settings, home: Floats) -> Snapshot:
        """Bring the solution up to date. With no prior, the robot starts at `home`."""
        timeline = self._timeline
        options = check_options(
            settings.robust,
            settings.method,
            loss=None if settings.loss == "none" else settings.loss,
            threads=settings.threads or None,
            memory_limit=settings.memory_limit_mb * 2**20 or None,
        )
        order = timeline.order()
        order = order[has_edge(self._solver.graph())[order]]
        anchored = self._anchor(home, order)
        start = time.perf_counter()
        solution = self._solver.update(options)
        seconds = time.perf_counter() - start

        component, in_map = solution.piece, solution.in_map & (anchored or bool(self._placing))
        components, rows = np.unique(component[order], return_index=True)
        firsts = dict(zip(components.tolist(), order[rows].tolist(), strict=True))
        frames = {
            number: settings.map_frame if in_map[key] else f"unmapped/{solution.keys[key]}"
            for number, key in firsts.items()
        }
        poses = solution.poses
        if len(loose := order[~in_map[order]]):
            poses, origins = (
                poses.copy(),
                order[rows][np.searchsorted(components, component[loose])],
            )
            poses[loose] = between(poses[origins], poses[loose])
        datum = self._datum if EdgeKind.FIX in self._placing.values() else None
        snapshot = Snapshot(
            *(solution, seconds, order, timeline.stamps(), in_map, poses, firsts, frames),
            trajectories={},
            datum=datum,
            warnings=(),
        )
        snapshot.trajectories.update(self._trajectories(snapshot))
        return snapshot._replace(warnings=tuple(self._warnings(snapshot)))

    def _add(self, batch: EdgeBatch) -> None:
        map_frame = self._settings.map_frame
        given = batch.sources, batch.targets, batch.poses, None, batch.information
        edges = check_edges(*given, self._settings.planar, map_frame)
        arms = batch.lever_arms * [1, 1, not self._settings.planar]
        edges = edges._replace(lever_arms=arms if arms.any() else None)
        ids = self._solver.add(edges._replace(correlations=self._correlations(batch)))
        weak = batch.information[:, 0, 0] * LOST_VARIANCE < 2
        self._was_lost |= bool((weak & (batch.kinds == EdgeKind.BRIDGE)).any())
        self._timeline.add(batch)
        if map_frame in batch.sources:
            placing = batch.information[:, :2, :2].any(axis=(1, 2))
            for row in np.flatnonzero(placing & (np.array(batch.sources) == map_frame)).tolist():
                self._placing[int(ids[row])] = EdgeKind(batch.kinds[row])

    def _correlations(self, batch: EdgeBatch) -> np.ndarray | None:
        """(m, 2) as `Graph` has them. What pooling added to a fix's variance is not correlated."""
        rows = np.flatnonzero(batch.kinds == EdgeKind.FIX).tolist()
        if not rows or not self._settings.gnss_correlation_time:
            return None
        found = np.zeros((len(batch.kinds), 2))
        for row in rows:
            robot, stamp = robot_of(batch.targets[row]), int(batch.times[row, 0])
            elapsed, self._last_fix[robot] = stamp - self._last_fix.get(robot, 0), stamp
            share = elapsed / POOLED if 0 < elapsed < POOLED else 1.0
            found[row] = stamp / SECOND / self._settings.gnss_correlation_time, share
        return found

    def _anchor(self, home: Floats, order: np.ndarray) -> bool:
        """Put the robot at `home` at its first keyframe. Return whether there is one."""
        row = self._timeline.first(order)
        if row is None:
            return False
        key, stamps = self._timeline.keys[row], self._timeline.stamps()[[row]]
        mount = self._mounted(robot_of(key), stamps)
        pose = check_pose(home if mount is None else compose(home, mount[0]), self._settings.planar)
        # A relocalisation is given in the map as it stands, so it must not move that.
        is_fixed = set(self._placing.values()) == {EdgeKind.RELOCALISATION}
        self._solver.anchor = Anchor(key, tuple(pose), is_fixed)
        return True

    def _mounted(self, robot: str, stamps: np.ndarray) -> np.ndarray | None:
        """(k, 7) the pose of `keyframe_frame` on a robot at these stamps, if that is known."""
        mounts = sorted(self._mounts.get(robot, []), key=lambda mount: mount.stamp)
        if not self._settings.keyframe_frame or not mounts:
            return None
        rows = np.searchsorted([mount.stamp for mount in mounts], stamps, "right") - 1
        poses = np.array([mount.pose for mount in mounts])[rows.clip(0)]
        poses[:, 2] *= not self._settings.planar
        return poses

    def _trajectories(self, snapshot: Snapshot) -> dict[str, Trajectory]:
        timeline, order, component = self._timeline, snapshot.order, snapshot.solution.piece
        owners, found = timeline.owners()[order], {}
        for number, robot in enumerate(timeline.robots):
            own = order[owners == number]
            if not len(own):
                continue
            tied = bool(snapshot.in_map[own].any())
            rows = own[snapshot.in_map[own] if tied else component[own] == component[own[-1]]]
            current = bool(rows[-1] == own[-1]) and timeline.is_current(own[-1])
            poses, stamps = snapshot.poses[rows], snapshot.stamps[rows]
            if (mounts := self._mounted(robot, stamps)) is not None:
                poses = compose(poses, invert(mounts))
            elif self._settings.keyframe_frame:
                continue
            frame = snapshot.frames[component[rows[0]]]
            found[robot] = Trajectory(frame, tied, current, rows, stamps, poses)
        return found

    def _warnings(self, snapshot: Snapshot) -> list[str]:
        solution, settings = snapshot.solution, self._settings
        # The back end counts a key whose edges are all removed as a piece, and the node does not.
        found = [each for each in solution.warnings if "disconnected pieces" not in each]
        if len(snapshot.frames) > 1 and not snapshot.in_map[snapshot.order].all():
            found.append("the graph is in disconnected pieces, each solved on its own")
        for name, each in snapshot.trajectories.items() if self._was_lost else ():
            if LOST_VARIANCE / 2 < snapshot.covariance(each)[0, 0] < np.inf:
                found.append(
                    f"the odometry of {name or 'the robot'} was lost, and no closure, fix, tag or "
                    "initialpose has placed it since"
                )
        given = EdgeKind.INITIAL_POSE, EdgeKind.RELOCALISATION
        if any(self._placing.get(index) in given for index in solution.rejected.tolist()):
            found.append("an initialpose contradicts the map and is rejected: call ~/new_run first")
        mounts = [mounts[-1].pose for mounts in self._mounts.values()]
        if (
            settings.planar
            and settings.keyframe_frame
            and any(rotation_matrix(pose)[2, 2] < _LEVEL for pose in mounts)
        ):
            found.append("keyframe_frame is not level, so its poses are wrong while planar is true")
        if settings.gnss_topic and snapshot.datum is None:
            found.append("no GNSS fix has placed the map yet")
        elif settings.gnss_topic:
            placed = [each for each in snapshot.trajectories.values() if each.in_map]
            if any(snapshot.covariance(each).diagonal()[3:].max() > _UNSURE**2 for each in placed):
                found.append(
                    "the GNSS fixes do not show the robot's heading and tilt yet: "
                    "drive on and turn, or set planar or imu_topic"
                )
        return found
