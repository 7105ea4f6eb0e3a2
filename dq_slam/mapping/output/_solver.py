"""Solve the graph that the intake's events make, and say what may be wrong with the result."""

from __future__ import annotations

import time

import numpy as np

from dq_slam.algebra import between, compose, invert, rotation_matrix
from dq_slam.estimator import online_solver
from dq_slam.graph import Anchor, EdgeState, Graph, check_pose, has_edge
from dq_slam.mapping.model import (
    SECOND,
    Datum,
    EdgeBatch,
    EdgeKind,
    Event,
    Floats,
    KeyframeScan,
    Mount,
    NewRun,
    Revision,
    Settings,
    renamed,
    robot_of,
    to_pose,
)
from dq_slam.mapping.output._order import KeyframeOrder
from dq_slam.mapping.output._snapshot import Snapshot, Trajectory
from dq_slam.mapping.robots import LOST_VARIANCE
from dq_slam.mapping.sensors import POOLED
from dq_slam.solver import Options, Solution, check_options

_UNSURE = 0.3  # radians of standard deviation, past which GNSS has not fixed an orientation
_LEVEL = 0.999  # the cosine of a mount's greatest tilt, in the plane


class MapSolver:
    """Takes the intake's events and makes snapshots. Use it from one thread.

    Attributes:
        scans: Each keyframe's scan, by its present key.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._solver = online_solver(
            settings.planar, settings.map_frame, settings.max_poses or None
        )
        self._order = KeyframeOrder(settings, self._solver.store)
        self._mounts: dict[str, list[Mount]] = {}
        self._datum: Datum | None = None
        self._placing: dict[int, EdgeKind] = {}  # the priors that say where the map is, by id
        self._last_fix: dict[str, int] = {}  # each robot's stamp
        self.scans: dict[str, KeyframeScan] = {}
        self._was_lost = False  # whether any odometry has said so

    @property
    def keys(self) -> list[str]:
        """The poses' keys, in the order of their arrival."""
        return self._solver.store.keys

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
            self._solver.rename(renamed(self.keys, event, self._order.landmarks))
            self._order.reread_keys()
            self.scans = dict(zip(renamed(self.scans, event), self.scans.values(), strict=True))
        elif isinstance(event, KeyframeScan):
            self.scans[event.key] = event
        elif isinstance(event, Datum):
            self._datum = event
        elif isinstance(event, Mount):
            self._mounts.setdefault(event.robot, []).append(event)

    def graph(self) -> tuple[Graph, np.ndarray, np.ndarray]:
        """The graph that a solve would have, its keys' (n,) stamps, and their order."""
        order = self._order.order()
        self._anchor(to_pose(self._settings.initial_pose), order)
        return self._solver.graph(), self._order.stamps(), order

    def solve(self, settings: Settings, start_pose: Floats) -> Snapshot:
        """Bring the solution up to date. With no prior, the robot starts at `start_pose`."""
        order = self._present_order()
        is_placed = self._anchor(start_pose, order) or bool(self._placing)
        start = time.perf_counter()
        solution = self._solver.update(_options(settings))
        snapshot = self._snapshot(solution, time.perf_counter() - start, order, is_placed)
        snapshot.trajectories.update(self._trajectories(snapshot))
        return snapshot._replace(warnings=tuple(self._warnings(snapshot)))

    def solve_quietly(self, settings: Settings, start_pose: Floats) -> Solution:
        """The solution alone, with none of its warnings logged."""
        self._anchor(start_pose, self._present_order())
        return self._solver.solve(_options(settings))

    def _present_order(self) -> np.ndarray:
        order = self._order.order()
        return order[has_edge(self._solver.graph())[order]]

    def _snapshot(
        self, solution: Solution, seconds: float, order: np.ndarray, is_placed: bool
    ) -> Snapshot:
        """Put each component in the map's frame, or else in that of its own first key."""
        component, in_map, poses = solution.piece, solution.in_map & is_placed, solution.poses
        components, rows = np.unique(component[order], return_index=True)
        firsts = dict(zip(components.tolist(), order[rows].tolist(), strict=True))
        frames = {
            number: self._settings.map_frame if in_map[key] else f"unmapped/{solution.keys[key]}"
            for number, key in firsts.items()
        }
        if len(loose := order[~in_map[order]]):
            origins, poses = (
                order[rows][np.searchsorted(components, component[loose])],
                poses.copy(),
            )
            poses[loose] = between(poses[origins], poses[loose])
        datum = self._datum if EdgeKind.FIX in self._placing.values() else None
        by_key = self._order.stamps(), in_map, poses
        return Snapshot(
            solution, seconds, order, *by_key, firsts, frames, {}, datum, (), dict(self.scans)
        )

    def _add(self, batch: EdgeBatch) -> None:
        map_frame = self._settings.map_frame
        edges = batch.for_solver(self._settings.planar, map_frame)
        ids = self._solver.add(edges._replace(correlations=self._correlations(batch)))
        weak = batch.information[:, 0, 0] * LOST_VARIANCE < 2
        self._was_lost |= bool((weak & (batch.kinds == EdgeKind.BRIDGE)).any())
        self._order.add(batch)
        if map_frame in batch.sources:
            placing = batch.information[:, :2, :2].any(axis=(1, 2))
            for row in np.flatnonzero(placing & (np.array(batch.sources) == map_frame)).tolist():
                self._placing[int(ids[row])] = EdgeKind(batch.kinds[row])

    def _correlations(self, batch: EdgeBatch) -> np.ndarray | None:
        """(m, 2) `Details.correlations`. What pooling added to a variance is not correlated."""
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

    def _anchor(self, start_pose: Floats, order: np.ndarray) -> bool:
        """Put the robot at `start_pose` at its first keyframe. Return whether there is one."""
        row = self._order.first(order)
        if row is None:
            return False
        key, stamps = self.keys[row], self._order.stamps()[[row]]
        mount = self._mounted(robot_of(key), stamps)
        pose = check_pose(
            start_pose if mount is None else compose(start_pose, mount[0]), self._settings.planar
        )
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
        keyframe_order, order, component = self._order, snapshot.order, snapshot.solution.piece
        owners, found = keyframe_order.owners()[order], {}
        for number, robot in enumerate(keyframe_order.robots):
            own = order[owners == number]
            if not len(own):
                continue
            tied = bool(snapshot.in_map[own].any())
            rows = own[snapshot.in_map[own] if tied else component[own] == component[own[-1]]]
            current = bool(rows[-1] == own[-1]) and keyframe_order.is_current(own[-1])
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


def _options(settings: Settings) -> Options:
    loss = None if settings.loss == "none" else settings.loss
    limits = settings.threads or None, settings.memory_limit_mb * 2**20 or None
    return check_options(settings.robust, settings.method, True, loss, *limits)
