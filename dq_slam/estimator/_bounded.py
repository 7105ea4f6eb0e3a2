"""`max_poses`: retire poses in places that are well mapped, so that cost follows area, not time.

Each retired pose keeps its offset from a kept one, its host.
"""

from __future__ import annotations

from numbers import Integral

import numpy as np

from dq_slam import kernels
from dq_slam.algebra import compose, invert
from dq_slam.estimator._incremental import IncrementalSolver, Version
from dq_slam.estimator._links import FUSED, Links
from dq_slam.estimator._retiring import eliminate, nearest_hosts, redundant
from dq_slam.estimator._solve import EMPTY, Result
from dq_slam.graph import (
    MAP,
    NO_KEY,
    CheckedEdges,
    EdgeState,
    Graph,
    GraphError,
    Rows,
    StatedClass,
    axes_of,
    details,
    is_odometry,
    is_removed,
    is_tag,
    vertex_keys,
)
from dq_slam.solver import CONJUGATE, IDENTITY, Options, Problem, Reduced, Solution

FEWEST_POSES = 20
CROWDED = "new ground needs more poses than max_poses: all are kept, and solves take longer"

_RECENT = 10  # one in so many of the bound: the newest poses stay, since decisions there may change


def online_solver(planar: bool, map_frame: str | None, max_poses: int | None) -> IncrementalSolver:
    """A solver with a bound on its poses, or with none."""
    if max_poses is None:
        return IncrementalSolver(planar, map_frame)
    if not isinstance(max_poses, Integral) or max_poses < FEWEST_POSES:
        expected = f"None or a whole number of at least {FEWEST_POSES}"
        raise GraphError(f"max_poses: expected {expected}, got {max_poses!r}")
    return BoundedSolver(planar, map_frame, int(max_poses))


class BoundedSolver(IncrementalSolver):
    """Stores the whole graph, and solves an inner one of the kept poses, in the same order."""

    def __init__(self, planar: bool, map_frame: str | None, max_poses: int) -> None:
        super().__init__(planar, map_frame)
        self._max_poses = max_poses
        self._restart()

    def rename(self, keys: list[str]) -> None:
        super().rename(keys)
        self._restart()

    def _restart(self) -> None:
        """Forget the inner graph, so that the next update begins at the first edge."""
        self._inner = IncrementalSolver(self.store.planar, self.store.map_frame)
        self._limit, self._edges = self._max_poses, 0
        self._ids, self._kept = Rows(dtype=np.intp), Rows(dtype=np.intp)  # of its edges and poses
        self._hosts, self._offsets = Rows(dtype=np.intp), Rows(8)  # of every pose
        self._states = np.empty(0, np.int8)
        self._settled = np.empty(0, np.intp)  # edges that were rejected when an end retired
        self._step, self._covariance = 1.0, np.empty((0, 0))  # of typical odometry
        self._chi2: float | None = None

    def _advance_nearby(self, options: Options, now: Version) -> bool:
        return False  # the inner solver does that

    def _advance(self, graph: Graph, problem: Problem, now: Version) -> Result:
        if not problem.size:
            return EMPTY
        if now.objective != self._solved.objective:
            self._restart()
        self._revise(graph)
        count = len(graph.keys)
        while self._edges < len(graph.source):
            target = graph.target[self._edges :]
            newest = np.maximum(graph.source[self._edges :], np.where(target < count, target, MAP))
            beyond = newest >= self._hosts.count + self._limit - self._kept.count
            end = int(beyond.argmax()) if beyond.any() else len(newest)
            self._feed(
                graph, np.arange(self._edges, self._edges + end), newest[:end].max(initial=0) + 1
            )
            if beyond.any():
                self._retire(graph, problem.options)
        return self._expanded(graph, problem, self._solve_inner(problem.options))

    def _solve_inner(self, options: Options) -> Solution:
        """A retired pose is held through its host."""
        anchor, store = self._known_anchor(), self.store
        if anchor and (index := store.poses[anchor.key]) < self._hosts.count:
            host = self._kept.view()[self._hosts.view()[index]]
            offset = self._offsets.view()[[index]]
            pose = compose(anchor.pose, invert(kernels.to_poses(offset)[0]))
            anchor = anchor._replace(key=store.keys[host], pose=tuple(pose.tolist()))
        self._inner.anchor = anchor
        return self._inner.solve(options)

    def _revise(self, graph: Graph) -> None:
        """Follow removals and trust. An edge that is fused can only be undone from the start."""
        if (states := details(graph).states) is None:
            return
        before = np.pad(self._states[: self._edges], (0, max(self._edges - len(self._states), 0)))
        changed, self._states = np.flatnonzero(states[: self._edges] != before), states
        rows = np.flatnonzero(np.isin(self._ids.view(), changed)) if len(changed) else changed
        if len(rows) < len(changed):
            self._restart()
            self._states = states
        elif len(rows):
            self._set_states(graph, rows)
            self._chi2 = None

    def _set_states(self, graph: Graph, rows: np.ndarray) -> None:
        ids, every = self._ids.view()[rows], details(graph).states
        states = np.zeros(len(ids)) if every is None else every[ids]
        for state in EdgeState.TRUSTED, EdgeState.REMOVED:
            if (chosen := np.where(ids == FUSED, EdgeState.TRUSTED, states) == state).any():
                self._inner.store.set_state(rows[chosen], state)

    def _feed(self, graph: Graph, ids: np.ndarray, poses: int) -> None:
        """Pass edges on, and before them the poses up to this count."""
        new = np.arange(self._hosts.count, poses)
        self._inner.store.add_poses(graph.keys[self._hosts.count : poses])
        self._hosts.extend(self._kept.count + np.arange(len(new)))
        self._offsets.extend(np.tile(IDENTITY, (len(new), 1)))
        self._kept.extend(new)
        links, hosts, kept = Links.of(graph, ids, ids), self._hosts.view(), self._kept.view()
        for ends, move in (links.source, links.move_sources), (links.target, links.move_targets):
            rows = np.flatnonzero((ends >= 0) & (ends < len(graph.keys)))
            if len(rows := rows[kept[hosts[ends[rows]]] != ends[rows]]):
                offsets = self._offsets.view()[ends[rows]]
                move(rows, offsets, self._uncertainty(offsets))
                ends[rows] = kept[hosts[ends[rows]]]
        self._add(graph, links.take(links.source != links.target), graph.keys, graph.landmarks)
        self._edges += len(ids)

    def _add(self, graph: Graph, links: Links, keys: list[str], landmarks: tuple[str, ...]) -> None:
        """Give the inner solver edges whose ends index these names."""
        before, axes, sighted = self._ids.count, axes_of(graph.planar), links.target >= len(keys)
        for to_points in False, True:
            part = links.take(sighted == to_points)
            if not len(part.ids):
                continue
            information = np.zeros((len(part.ids), 6, 6))
            information[:, axes[:, None], axes] = part.information
            targets = (part.target - len(keys) * to_points).tolist()
            edges = CheckedEdges(
                sources=[NO_KEY if row == MAP else keys[row] for row in part.source.tolist()],
                targets=[(landmarks if to_points else keys)[row] for row in targets],
                measured=kernels.to_poses(part.measured),
                information=information,
                repaired=np.zeros(len(part.ids), dtype=bool),
                lever_arms=part.lever_arms if part.lever_arms.any() else None,
                free_axes=part.free_axes if part.free_axes.any() else None,
                correlations=part.correlations if part.correlations.any() else None,
                stated_classes=part.stated_classes if part.stated_classes.any() else None,
                to_points=to_points,
            )
            self._inner.add(edges)
            self._ids.extend(part.ids)
        self._set_states(graph, np.arange(before, self._ids.count))

    def _uncertainty(self, offsets: np.ndarray) -> np.ndarray:
        """(k, k) covariances of offsets: those of odometry over their length."""
        steps = 2 * np.linalg.norm(offsets[:, 4:], axis=1) / self._step
        return self._covariance * np.maximum(steps, 1)[:, None, None]

    def _retire(self, graph: Graph, options: Options) -> None:
        """Make room, or if all the ground is new, raise the limit."""
        solution, ids, kept = self._solve_inner(options), self._ids.view(), self._kept.view()
        inner, poses, count = solution.graph, self._inner.result.estimate.poses, len(kept)
        used = ~is_removed(inner)
        used[solution.rejected] = False
        rows = np.flatnonzero(is_odometry(inner) & used & (ids != FUSED))
        odometry = Links.of(inner, rows, rows)
        odometry = odometry.take(odometry.is_whole())
        retiring, recent = np.zeros(len(poses), dtype=bool), max(self._max_poses // _RECENT, 2)
        if len(odometry.ids):
            self._step = max(2 * np.linalg.norm(odometry.measured[:, 4:], axis=1).mean(), 1e-3)
            variances = np.einsum("mii->mi", np.linalg.inv(odometry.information))
            self._covariance = np.diag(np.median(variances, axis=0))
            retiring[:count] = redundant(solution.poses[:, :3], solution.piece, kept, self._step)
            # Tags, and the pose that carries the map frame, stay.
            retiring[np.isin(np.arange(len(poses)), inner.source, invert=True)] = False
            retiring[np.flatnonzero(is_tag(inner))] = False
            # So do the ends of overruled odometry, which still holds its component together.
            overruled = solution.rejected[is_odometry(inner)[solution.rejected]]
            retiring[inner.source[overruled]] = retiring[inner.target[overruled]] = False
            retiring[details(inner).first] = retiring[max(count - recent, 0) :] = False
        if retiring.any():
            rows = np.flatnonzero(used)
            links, heirs = eliminate(Links.of(inner, rows, ids[rows]), retiring)
            self._rebuild(graph, solution, links, heirs)
        has_room = self._kept.count + 2 <= self._max_poses
        self._limit = self._max_poses if has_room else self._kept.count + recent

    def _rebuild(self, graph: Graph, solution: Solution, links: Links, heirs: np.ndarray) -> None:
        """Begin a new inner graph. `heirs` has the kept pose that took each pose's edges."""
        inner, poses, count = solution.graph, self._inner.result.estimate.poses, self._kept.count
        stays = np.append(heirs == np.arange(len(heirs)), True)
        # A rejected edge keeps its chance for as long as both its ends stay.
        out = solution.rejected
        open_ = stays[inner.source[out]] & stays[inner.target[out]]
        self._settled = np.r_[self._settled, self._ids.view()[out[~open_]]]
        again = Links.of(inner, out[open_], self._ids.view()[out[open_]])
        links = Links(*map(np.concatenate, zip(links, again, strict=True)))
        row = np.append(np.cumsum(stays[:-1]) - 1, MAP)
        links = links._replace(source=row[links.source], target=row[links.target])

        left, every = np.flatnonzero(stays[:count]), self._poses(poses)
        kept, places = self._kept.view()[left], kernels.to_poses(every)[:, :3]
        hosts = nearest_hosts(places, row[heirs[self._hosts.view()]], places[kept], links)
        hosts[kept] = np.arange(len(kept))
        offsets = kernels.multiply(poses[left[hosts]] * CONJUGATE, every)
        offsets[kept] = IDENTITY
        self._inner = IncrementalSolver(self.store.planar, self.store.map_frame)
        self._ids, self._chi2 = Rows(dtype=np.intp), None
        self._kept, self._hosts, self._offsets = Rows(dtype=np.intp), Rows(dtype=np.intp), Rows(8)
        self._kept.extend(kept)
        self._hosts.extend(hosts)
        self._offsets.extend(offsets)
        keys = [inner.keys[index] for index in left.tolist()]
        self._inner.store.add_poses(keys)
        # The keys no longer show which poses are tags, once edges have been moved.
        stated = np.isin(links.target, row[np.flatnonzero(is_tag(inner))]) * np.int8(
            StatedClass.SIGHTING
        )
        self._add(graph, links._replace(stated_classes=stated), keys, inner.landmarks)

    def _poses(self, kept: np.ndarray) -> np.ndarray:
        return kernels.move_components(kept, self._hosts.view(), self._offsets.view())

    def _expanded(self, graph: Graph, problem: Problem, solution: Solution) -> Result:
        result, ids, hosts = self._inner.result, self._ids.view(), self._hosts.view()
        poses, component = self._poses(result.estimate.poses), result.component[hosts]
        if graph.landmarks:  # one that has no edge left is nowhere
            index = {key: row for row, key in enumerate(vertex_keys(solution.graph))}
            rows = [index.get(key, 0) for key in graph.landmarks]
            poses = np.vstack([poses, result.estimate.poses[rows]])
            component = np.r_[component, result.component[rows]]
        rejected = np.r_[ids[result.rejected], self._settled]
        order, findings = np.argsort(rejected), result.findings
        if findings:
            clusters = np.r_[ids[findings.clusters], self._settled][order]
            evidence = np.r_[findings.evidence, np.nan * self._settled][order]
            shares, own = np.ones((2, len(graph.source))), ids[: findings.shares.shape[1]]
            shares[:, own[own != FUSED]] = findings.shares[:, own != FUSED]
            findings = findings._replace(
                rejected=rejected[order], clusters=clusters, evidence=evidence, shares=shares
            )
        if self._chi2 is None or result.stages[-1].name != "composition":
            chi2 = problem.edges.chi2(poses)
            chi2[rejected] = chi2[is_removed(graph)] = 0.0
            self._chi2 = float(chi2.sum())
        return result._replace(
            estimate=result.estimate._replace(poses=poses, chi2=self._chi2),
            component=component,
            rejected=rejected[order],
            judged=None,
            findings=findings,
            warnings=result.warnings + (CROWDED,) * (self._kept.count > self._max_poses),
            reduced=Reduced(solution, self._kept.view()),
        )
