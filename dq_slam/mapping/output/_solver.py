"""Solve the graph that the intake's events make, and say what may be wrong with the result."""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from dataclasses import replace
from functools import cache, partial

import numpy as np

from dq_slam.algebra import between, compose, rotation_matrix
from dq_slam.estimator import online_solver
from dq_slam.graph import MAP, Anchor, EdgeState, Graph, check_pose, has_edge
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
from dq_slam.mapping.output._covariance import NewestCovariance, shifted
from dq_slam.mapping.output._order import KeyframeOrder
from dq_slam.mapping.output._outline import End, Outline
from dq_slam.mapping.output._snapshot import Newest, Snapshot
from dq_slam.mapping.output._tags import TagHeadings
from dq_slam.mapping.output._whole_map import mounted, unmounted, whole_map
from dq_slam.mapping.robots import LOST_VARIANCE
from dq_slam.mapping.sensors import POOLED
from dq_slam.solver import Options, Solution, check_options, copy_of, place_of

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
        self._headings = TagHeadings()
        self._placing: dict[int, EdgeKind] = {}  # the priors that say where the map is, by id
        self._kinds: Counter[EdgeKind] = Counter()  # of those
        self._outline: Outline | None = None  # of the last solve, while it only has to grow
        self._covariances: dict[str, NewestCovariance] = defaultdict(NewestCovariance)
        self._last_fix: dict[str, int] = {}  # each robot's stamp
        self.scans: dict[str, KeyframeScan] = {}
        self._was_lost = False  # whether any odometry has said so

    @property
    def keys(self) -> list[str]:
        """The poses' keys, in the order of their arrival."""
        return self._solver.store.keys

    @property
    def datum(self) -> Datum | None:
        """Where on the earth the map is, if fixes have placed it there."""
        return self._datum if self._kinds[EdgeKind.FIX] else None

    def apply(self, event: Event) -> None:
        """Take an event, or raise a GraphError if its edges pass a limit."""
        if not isinstance(event, EdgeBatch | KeyframeScan):
            self._outline = None
        if isinstance(event, EdgeBatch):
            self._add(event)
        elif isinstance(event, Revision) and event.removed:
            self._solver.store.set_state(event.ids, EdgeState.REMOVED)
            self._kinds.subtract(self._placing.pop(k) for k in event.ids if k in self._placing)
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
        times = self._order.frozen()
        order = times.order()
        self._anchor(to_pose(self._settings.initial_pose), times.first(order, self.keys))
        return self._solver.graph(), times.stamps(), order

    def solve(self, settings: Settings, start_pose: Floats) -> Snapshot:
        """Bring the solution up to date. With no prior, the robot starts at `start_pose`."""
        outline, self._outline, store = self._outline, None, self._solver.store
        ends = outline.ends.items() if outline else ()
        appended = self._order.appended({name: end.row for name, end in ends if end.is_current})
        first = outline.first if outline and appended is not None else self._first_keyframe()
        is_placed = self._anchor(start_pose, first) or bool(self._placing)
        start = time.perf_counter()
        solution = self._solver.update(_options(settings))
        seconds, mounts = time.perf_counter() - start, {k: [*v] for k, v in self._mounts.items()}
        given = solution, self._order.frozen(), is_placed, mounts, self._settings
        whole = cache(partial(whole_map, *given))
        if outline and appended is not None and self._solver.has_only_grown:
            self._outline = outline.grown(solution, appended, len(store.keys))
        self._outline = outline = self._outline or Outline.of(whole(), solution, first)
        spare = copy_of(solution)  # a factor for covariances is too large to keep
        newest = {name: self._newest(spare, name, end) for name, end in outline.ends.items()}
        snapshot = Snapshot(
            solution=solution,
            seconds=seconds,
            size=len(store.keys),
            pose_count=outline.pose_count,
            edge_count=len(store) - outline.removed,
            removed_count=outline.removed,
            piece_count=outline.pieces,
            is_placed=is_placed,
            has_map=outline.has_map,
            newest=newest,
            datum=self.datum,
            warnings=(),
            scans=dict(self.scans),
            make_whole=whole,
        )
        return replace(snapshot, warnings=tuple(self._warnings(snapshot, outline)))

    def solve_quietly(self, settings: Settings, start_pose: Floats) -> Solution:
        """The solution alone, with none of its warnings logged."""
        self._anchor(start_pose, self._first_keyframe())
        return self._solver.solve(_options(settings))

    def _first_keyframe(self) -> int | None:
        times = self._order.frozen()
        order = times.order()
        return times.first(order[has_edge(self._solver.graph())[order]], self.keys)

    def _newest(self, solution: Solution, robot: str, end: End) -> Newest:
        stamps = np.array([self._order.time(end.row) // 2])
        keyframe = place_of(solution, end.row)[0]
        if end.origin != MAP:
            keyframe = between(place_of(solution, end.origin)[0], keyframe)
        pose = unmounted(keyframe[None], stamps, self._mounts.get(robot, ()), self._settings)[0]
        own = self._covariances[robot].of(self._solver, solution, end.origin, end.row, keyframe)
        where = end.frame, end.origin == MAP, end.is_current, int(stamps[0])
        return Newest(*where, pose, shifted(own, pose[:3] - keyframe[:3]))

    def _add(self, batch: EdgeBatch) -> None:
        map_frame = self._settings.map_frame
        batch = self._headings.levelled(batch) if self._settings.planar else batch
        edges = batch.for_solver(self._settings.planar, map_frame)
        ids = self._solver.add(edges._replace(correlations=self._correlations(batch)))
        weak = batch.information[:, 0, 0] * LOST_VARIANCE < 2
        self._was_lost |= bool((weak & (batch.kinds == EdgeKind.BRIDGE)).any())
        self._order.add(batch)
        if map_frame in batch.sources:
            placing = batch.information[:, :2, :2].any(axis=(1, 2))
            for row in np.flatnonzero(placing & (np.array(batch.sources) == map_frame)).tolist():
                self._placing[int(ids[row])] = kind = EdgeKind(batch.kinds[row])
                self._kinds[kind] += 1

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

    def _anchor(self, start_pose: Floats, row: int | None) -> bool:
        """Put the robot at `start_pose` at its first keyframe. Return whether there is one."""
        if row is None:
            return False
        key, stamps = self.keys[row], np.array([self._order.time(row) // 2])
        mount = mounted(stamps, self._mounts.get(robot_of(key), ()), self._settings)
        pose = check_pose(
            start_pose if mount is None else compose(start_pose, mount[0]), self._settings.planar
        )
        # A relocalisation is given in the map as it stands, so it must not move that.
        is_fixed = 0 < len(self._placing) == self._kinds[EdgeKind.RELOCALISATION]
        self._solver.anchor = Anchor(key, tuple(pose), is_fixed)
        return True

    def _warnings(self, snapshot: Snapshot, outline: Outline) -> list[str]:
        solution, settings = snapshot.solution, self._settings
        # The back end counts a key whose edges are all removed as a piece, and the node does not.
        found = [each for each in solution.warnings if "disconnected pieces" not in each]
        if outline.pieces > 1 and not outline.is_all_in_map:
            found.append("the graph is in disconnected pieces, each solved on its own")
        for name, each in snapshot.newest.items() if self._was_lost else ():
            if LOST_VARIANCE / 2 < each.covariance[0, 0] < np.inf:
                found.append(
                    f"the odometry of {name or 'the robot'} was lost, and no closure, fix, tag or "
                    "initialpose has placed it since"
                )
        given = EdgeKind.INITIAL_POSE, EdgeKind.RELOCALISATION
        rejected = solution.rejected.tolist() if any(map(self._kinds.get, given)) else ()
        if any(self._placing.get(index) in given for index in rejected):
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
            placed = [each for each in snapshot.newest.values() if each.in_map]
            if any(each.covariance.diagonal()[3:].max() > _UNSURE**2 for each in placed):
                found.append(
                    "the GNSS fixes do not show the robot's heading and tilt yet: "
                    "drive on and turn, or set planar or imu_topic"
                )
        return found


def _options(settings: Settings) -> Options:
    loss = None if settings.loss == "none" else settings.loss
    limits = settings.threads or None, settings.memory_limit_mb * 2**20 or None
    return check_options(settings.robust, settings.method, True, loss, *limits)
