"""Cut ever wider parts out of a growing graph, around some of its poses."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.graph import FrozenGraph
from dq_slam.solver import Options, Problem

_FEWEST = 48  # old edges in a neighbourhood
_WIDER, _NARROWER = 3, 0.8  # factors from one try to the next, and from one update to the next
_MOST = 0.3  # of the graph's edges: a wider part costs as much as the whole


class Part(NamedTuple):
    """Some poses with all their edges, and then the rim that those edges reach."""

    problem: Problem
    poses: np.ndarray  # the index of each in the whole graph
    inner: int  # how many are not on the rim
    ids: np.ndarray  # of the edges, ascending


class Nearby:
    """Knows each pose's edges, and how wide a part the last updates have needed.

    Attributes:
        is_dense: Whether conjugate gradients solve the whole graph sooner than its block factor.
    """

    def __init__(self) -> None:
        self.adjacency, self._start, self.is_dense = kernels.Adjacency(), _FEWEST, False

    def __reduce__(self) -> tuple[type[Nearby], tuple[()]]:
        """A copy starts empty, and `extend` fills it again."""
        return Nearby, ()

    def extend(self, graph: FrozenGraph) -> None:
        """Take the edges that have come since the last call."""
        new = slice(self.adjacency.edges, None)
        self.adjacency.extend(graph.size, graph.arrays["source"][new], graph.arrays["target"][new])

    def budgets(self, new: int) -> list[int]:
        """The numbers of edges to try for so many new ones. The last is all of them."""
        count, budget, found = self.adjacency.edges, self._start, []
        while budget + new < _MOST * count:
            found.append(budget + new)
            budget *= _WIDER
        return [*found, count + 1]

    def note(self, budget: int, with_ease: bool) -> None:
        """Learn that a budget has sufficed. After one that did so with ease, a smaller is tried."""
        self._start = max(int(budget * (_NARROWER if with_ease else 1)), _FEWEST)

    def around(
        self,
        graph: FrozenGraph,
        measured: np.ndarray,
        seeds: np.ndarray,
        budget: int,
        usable: np.ndarray,
        options: Options,
    ) -> Part:
        """The part with about `budget` of the edges in an (m,) mask. `measured` is (m, 8)."""
        poses, inner, ids, *ends = self.adjacency.around(seeds, budget, usable)
        return Part(edges_of(graph, measured, ids, options, len(poses), ends), poses, inner, ids)


def edges_of(
    graph: FrozenGraph,
    measured: np.ndarray,
    ids: np.ndarray,
    options: Options,
    size: int,
    ends: list[np.ndarray],
) -> Problem:
    """The problem of some edges, with these ends among `size` poses."""
    arrays = graph.arrays
    matrices = measured.take(ids, 0), arrays["information"].take(ids, 0)
    rest = (arrays[name] for name in ("_lever_arms", "_free_axes"))
    arms, axes = (None if each is None else each.take(ids, 0) for each in rest)
    return Problem(size, ends[0], ends[1], *matrices, arrays["planar"], options, arms, axes)
