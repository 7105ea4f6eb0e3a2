"""Put the fixes of two runs in one frame, or say that they are not."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from dq_slam.algebra import compose
from dq_slam.estimator import solve_quietly
from dq_slam.graph import MAP, Graph, details, normalise_poses, with_details
from dq_slam.mapping.model import Datum
from dq_slam.mapping.sensors import frame_of

_SIGMAS = 5.0
_MOST_TESTED = 50  # links


def placing(graph: Graph) -> np.ndarray:
    """(m,) the priors that measure x or y."""
    return (graph.source == MAP) & graph.information[:, :2, :2].any(axis=(1, 2))


def in_datum(graph: Graph, datum: tuple[float, ...]) -> Graph:
    """A graph that has a datum, with its priors in the map of another."""
    own = details(graph).datum
    assert own is not None
    priors, measured = graph.source == MAP, graph.measured.copy()
    moved = compose(frame_of(Datum(*own), Datum(*datum)), measured[priors])
    measured[priors] = normalise_poses(moved, graph.planar)
    return with_details(replace(graph, measured=measured), datum=datum)


def warn_of_two_frames(
    first: Graph, second: Graph, ends: list[tuple[str, str]], links: Graph
) -> None:
    """Solve each run by its own fixes, and see whether most links then fit. `ends` are theirs."""
    if not (placing(first).any() and placing(second).any()):
        return
    a, b, metres, limits = solve_quietly(first), solve_quietly(second), [], []
    # A receiver's errors last, so a whole run may be off by as much as one fix is.
    shared = sum(
        np.median(2 / np.trace(g.information[placing(g), :2, :2], 0, 1, 2)) for g in (first, second)
    )
    for row in range(0, len(ends), 1 + len(ends) // _MOST_TESTED):
        source, target = ends[row]
        apart = compose(a.pose(source), links.measured[row]) - b.pose(target)
        own = a.covariance(source) + b.covariance(target) + np.linalg.pinv(links.information[row])
        metres.append(np.linalg.norm(apart[:2]))
        limits.append(_SIGMAS * (shared + own.diagonal()[:3].max()) ** 0.5)
    if np.mean(np.greater(metres, limits)) > 0.5:
        logging.getLogger("dq_slam").warning(
            "the fixes contradict the links by %.3g m: the runs seem to have different datums, "
            "which a line `# dq_slam datum LATITUDE LONGITUDE ALTITUDE` in each file would state",
            np.median(metres),
        )
