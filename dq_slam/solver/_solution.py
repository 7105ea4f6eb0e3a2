"""What a solve returns."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from dq_slam import kernels
from dq_slam.algebra import rotation_matrix
from dq_slam.graph import (
    MAP,
    PLANAR_AXES,
    Graph,
    GraphError,
    Key,
    has_edge,
    is_upright,
    levelling,
    to_matrices,
    to_xy_yaw,
    vertex_keys,
)
from dq_slam.solver._correlation import CorrelatedFixes
from dq_slam.solver._findings import Findings
from dq_slam.solver._gauge import Anchors, Gauge
from dq_slam.solver._heights import split_heights
from dq_slam.solver._marginals import UNKNOWN, Marginals, Uncertainty
from dq_slam.solver._options import Options
from dq_slam.solver._problem import Problem
from dq_slam.solver._stages import Stage
from dq_slam.solver._usable import usable_edges

_SIGMAS = 4.0  # a true distance is this far under its estimate once in 30,000 times


class Reduced(NamedTuple):
    """What was solved in place of a whole graph, under `max_poses`."""

    solution: Solution
    kept: np.ndarray  # each of its poses' index in the whole graph, ascending


class Deferred(Protocol):
    """What a solution's arrays are made from, when they are first read."""

    def make(self, name: str) -> dict[str, Any]:
        """The field with this name, and any others that come with it."""

    def index(self, key: str) -> int | None:
        """That of a pose, if the solution has it."""

    def place(self, index: int) -> tuple[np.ndarray, int, bool]:
        """A pose, its component, and whether that is in the map."""


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The optimised poses of a graph with n poses and m edges. Later updates leave it as it is.

    Attributes:
        graph: The graph that was solved.
        poses: (n, 7) x y z qx qy qz qw, in the order of `keys`.
        chi2: The weighted squared error, summed over the edges that were kept.
        rejected: The ids of the edges that robust mode left out, ascending.
        stages: The stages that ran, in order.
        piece: (n,) the connected component of each pose, numbered from 0 in the order of `keys`.
        in_map: (n,) whether each pose is in the map frame, rather than in its component's own.
        unconstrained: Keys held only by edges with no information, placed as those edges say.
        converged: False if the last stage ran out of iterations.
        warnings: What may be wrong with the result, in the sentences that are logged.
    """

    graph: Graph
    poses: np.ndarray
    chi2: float
    rejected: np.ndarray
    stages: tuple[Stage, ...]
    piece: np.ndarray
    in_map: np.ndarray
    unconstrained: list[str]
    converged: bool
    _options: Options
    # (l, 3) the position of each of the graph's landmarks.
    _points: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    _findings: Findings | None = field(default_factory=lambda: None)  # so the class has no value
    _reduced: Reduced | None = None
    warnings: tuple[str, ...] = ()

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            known = vars(self)
            if "_deferred" not in known or name not in self.__dataclass_fields__:
                raise AttributeError(f"'Solution' object has no attribute {name!r}")
            for each, value in known["_deferred"].make(name).items():
                known.setdefault(each, value)
            return known[name]

    def __getstate__(self) -> dict[str, Any]:
        """The fields alone: the caches hold a compiled factor, and can be made again."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def __repr__(self) -> str:
        return f"Solution({len(self.keys)} poses, chi2={self.chi2:.6g})"

    @property
    def keys(self) -> list[str]:
        """The n pose names."""
        return self.graph.keys

    @property
    def matrices(self) -> np.ndarray:
        """(n, 4, 4) the poses as homogeneous matrices."""
        return to_matrices(self.poses)

    @property
    def xy_yaw(self) -> np.ndarray:
        """(n, 3) the poses as x, y and yaw."""
        return to_xy_yaw(self.poses)

    @cached_property
    def landmarks(self) -> dict[str, np.ndarray]:
        """The (3,) position of each point landmark, unless all of its edges have been removed."""
        rows = np.flatnonzero(self._has_edge[len(self.keys) :]).tolist()
        return {self.graph.landmarks[row]: self._points[row].copy() for row in rows}

    @cached_property
    def edge_chi2(self) -> np.ndarray:
        """(m,) each edge's weighted squared error at `poses`, a rejected or removed one's too."""
        return Problem.of(self.graph, self._options).edges.chi2(
            kernels.from_poses(solved_vertices(self))
        )

    def pose(self, key: Key) -> np.ndarray:
        """One (7,) pose. After an update, its cost does not grow with the map."""
        index = self._index(key)
        if "poses" not in vars(self):
            return place_of(self, index)[0]
        if index >= len(self.poses):
            raise GraphError(f"{key!r} is a point landmark, so it is in `landmarks`")
        return self.poses[index].copy()

    def covariance(self, key: Key) -> np.ndarray:
        """The 6x6 marginal covariance of a pose, in its own axes: x y z roll pitch yaw.

        It is relative to the map where priors hold the pose's component, and else to that one's
        anchor. An axis that nothing observes has an infinite variance. As in a prior, z and yaw
        then mean the vertical. A landmark has the map's axes, and its rotation is unobserved.

        The edges' covariances are taken as stated, but for the readings and the odometry that
        robust mode has given less weight. The first call factors the graph.
        """
        return self._levelled(MAP, self._index(key))

    def xy_yaw_covariance(self, key: Key) -> np.ndarray:
        """The 3x3 part of `covariance` that is of x, y and yaw."""
        return self.covariance(key)[np.ix_(PLANAR_AXES, PLANAR_AXES)]

    def relative_covariance(self, source: Key, target: Key) -> np.ndarray:
        """The 6x6 covariance of the target's pose in the source, as an edge would state it."""
        a, b = self._index(source), self._index(target)
        if a >= len(self.keys):
            raise GraphError(f"{source!r} is a point landmark, so it has no axes to see from")
        component, in_map = self._problem.component, self._gauge.in_map
        if component[a] != component[b] and not in_map[component[[a, b]]].all():
            raise GraphError(f"no edges join {source!r} to {target!r}")
        return self._levelled(a, b) if b < len(self.keys) else covariance_in_source(self, a, b)

    def candidates(self, key: Key, radius: float) -> list[str]:
        """The other poses that may be within `radius` metres of a pose, the nearest first.

        They are those whose distance is within four standard deviations of that, by the relative
        covariance. Poses that no edges or priors relate to this one are left out.
        """
        index, count = self._index(key), len(self.keys)
        if index >= count:
            raise GraphError(f"{key!r} is a point landmark, and candidates are those of a pose")
        if not isinstance(radius, Real) or not float(radius) >= 0:
            raise GraphError(f"radius: expected a number of at least 0, got {radius!r}")
        distances = np.linalg.norm(self.poses[:, :3] - self.poses[index, :3], axis=1)
        variances = self._marginals.distance_variances(index)[:count]
        loose = np.isin(np.arange(count), [self._index(each) for each in self.unconstrained])
        near = (distances <= radius + _SIGMAS * np.sqrt(variances)) | (loose != loose[index])
        near &= (self.piece == self.piece[index]) | (self.in_map & self.in_map[index])
        near[index] = False
        rows = np.flatnonzero(near)
        return [self.keys[row] for row in rows[np.argsort(distances[rows], kind="stable")].tolist()]

    def _levelled(self, source: int, target: int) -> np.ndarray:
        """The covariance with z along the vertical, if fewer axes are unobserved that way."""
        own = self._uncertainty(source, target)
        if not own.unobserved.any():
            return own.covariance
        up = rotation_matrix(solved_vertices(self)[[target]])[:, 2]
        level = levelling(up).transpose(0, 2, 1).repeat(2, axis=0)
        counts = [each.unobserved.reshape(2, 3).sum(axis=1) for each in (own.turned(level), own)]
        better = (counts[0] < counts[1]) & [is_upright(up)[0], True]
        return own.turned(np.where(better[:, None, None], level, np.eye(3))).matrix()

    def _uncertainty(self, source: int, target: int) -> Uncertainty:
        if self._reduced:
            kept = np.append(self._reduced.kept, MAP)
            rows = [np.flatnonzero(kept == end) for end in (source, target)]
            if len(rows[0]) and len(rows[1]):
                inner = MAP if source == MAP else int(rows[0][0])
                return self._reduced.solution._uncertainty(inner, int(rows[1][0]))
        loose = {self._index(key) for key in self.unconstrained}
        adrift = not (self._has_edge[target] or self._gauge.in_map[self._problem.component[target]])
        if (source in loose) != (target in loose) or (adrift and source != target):
            return UNKNOWN
        return self._marginals.between(source, target)

    def _index(self, key: Key) -> int:
        deferred = vars(self).get("_deferred")
        if deferred and (index := deferred.index(str(key))) is not None:
            return index
        if self.keys and self.keys[-1] == str(key):  # the newest pose needs no table
            return len(self.keys) - 1
        if str(key) not in self._indices:
            raise GraphError(f"no pose has the key {key!r}")
        return self._indices[str(key)]

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {key: index for index, key in enumerate(vertex_keys(self.graph))}

    @cached_property
    def _has_edge(self) -> np.ndarray:
        return has_edge(self.graph)

    @cached_property
    def _weighed(self) -> tuple[Problem, np.ndarray]:
        """The edges that the poses were solved from, with their weights there; and their ids."""
        problem, ids, _ = usable_edges(self.graph, Problem.of(self.graph, self._options))
        if self._findings is None:
            return problem, ids
        problem, origin, heights = split_heights(problem)
        ids, known = ids[origin], self._findings.shares
        shares = np.ones((2, len(self.graph.source)))
        shares[:, : known.shape[1]] = known
        shares = shares[heights.astype(np.intp), ids]
        used = (shares < 1) | np.isin(ids, self.rejected, invert=True)
        return problem.scaled(shares).select(used), ids[used]

    @property
    def _problem(self) -> Problem:
        return self._weighed[0]

    @cached_property
    def _gauge(self) -> Gauge:
        return Gauge(self._problem, Anchors.of(self.graph))

    @cached_property
    def _marginals(self) -> Marginals:
        # Covariances do not depend on the origin, and rounding is least if it is near.
        vertices = solved_vertices(self)
        poses = kernels.from_poses(vertices - vertices[0] * [1, 1, 1, 0, 0, 0, 0])
        correlated = CorrelatedFixes.of(self.graph, *self._weighed)
        return Marginals(self._problem, self._gauge, poses, len(self.keys), correlated)


def make_solution(
    graph: Graph,
    vertices: np.ndarray,
    options: Options,
    findings: Findings | None,
    reduced: Reduced | None,
    **public: Any,
) -> Solution:
    """A solution with (n + l, 7) poses and landmarks. `public` has its other attributes."""
    poses, points = vertices[: len(graph.keys)], vertices[len(graph.keys) :, :3]
    return Solution(
        graph,
        poses,
        _options=options,
        _points=points,
        _findings=findings,
        _reduced=reduced,
        **public,
    )


def deferred_solution(deferred: Deferred, **known: Any) -> Solution:
    """A solution that has only these fields until others are read."""
    solution = object.__new__(Solution)
    vars(solution).update(known | {"_deferred": deferred})
    return solution


def copy_of(solution: Solution) -> Solution:
    """One that shares a solution's arrays, and keeps what it works out to itself."""
    other = object.__new__(Solution)
    vars(other).update(vars(solution))
    return other


def place_of(solution: Solution, index: int) -> tuple[np.ndarray, int, bool]:
    """A (7,) pose, its component, and whether that is in the map, with no pass over the graph."""
    if deferred := vars(solution).get("_deferred"):
        return deferred.place(index)
    return solution.poses[index], int(solution.piece[index]), bool(solution.in_map[index])


def solved_vertices(solution: Solution) -> np.ndarray:
    """(n + l, 7) the poses, and then the landmarks in the map's axes."""
    if not solution.graph.landmarks:
        return solution.poses
    level = np.broadcast_to([0, 0, 0, 1.0], (len(solution._points), 4))
    return np.vstack([solution.poses, np.hstack([solution._points, level])])


def robust_findings(solution: Solution) -> Findings | None:
    """What robust mode learned, if it ran."""
    return solution._findings


def unknown_count(solution: Solution, size: int) -> int:
    """How many of its `size` poses are unknowns. Under `max_poses` the retired ones are not."""
    return len(solution._reduced.kept) if solution._reduced else size


def covariance_in_source(solution: Solution, source: int, target: int) -> np.ndarray:
    """The 6x6 covariance of a target in the axes of its source, or of MAP, as ROS states one."""
    vertices = solved_vertices(solution)
    axes = rotation_matrix(vertices[target])
    if source != MAP:
        axes = rotation_matrix(vertices[source]).T @ axes
    return solution._uncertainty(source, target).turned(np.array([axes, axes])).matrix()


def same_values(a: Solution, b: Solution) -> bool:
    """Whether two solutions of one graph agree in all that a caller could have written into."""
    read = vars(a).keys()
    arrays = read & {"poses", "rejected", "piece", "in_map", "edge_chi2"}
    return (
        all(np.array_equal(getattr(a, name), getattr(b, name)) for name in arrays)
        and ("graph" not in read or (a.keys, a.unconstrained) == (b.keys, b.unconstrained))
        and ("landmarks" not in read or _listed(a.landmarks) == _listed(b.landmarks))
    )


def _listed(landmarks: dict[str, np.ndarray]) -> dict[str, list[float]]:
    return {key: np.ravel(position).tolist() for key, position in landmarks.items()}
