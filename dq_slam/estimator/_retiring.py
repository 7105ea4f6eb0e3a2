"""Choose the poses to retire, and take them out of the graph."""

from __future__ import annotations

import numpy as np

from dq_slam.estimator._links import FUSED, Links

_CELL = 2.0  # odometry steps: the side of a place
_VISIT = 10  # poses: those of a place that come so soon after its first are of its first visit
_HOPS = 3  # edges within which two kept poses are taken to know each other as well as neighbours


def redundant(
    places: np.ndarray, component: np.ndarray, numbers: np.ndarray, step: float
) -> np.ndarray:
    """(n,) whether each pose is in a place that an earlier visit has mapped.

    `numbers` are the poses' ascending indices in the whole graph.
    """
    # The grid is set off from the first pose, since a level run would lie along a boundary.
    cells = np.floor((places - places[0]) / (_CELL * step) + 0.5).astype(np.int64)
    _, first, cell = np.unique(np.c_[cells, component], True, True, axis=0)
    return numbers > numbers[first][cell.ravel()] + _VISIT


def eliminate(links: Links, retiring: np.ndarray) -> tuple[Links, np.ndarray]:
    """Take the poses of an (n,) mask out. Return the edges, and the kept pose that took each pose.

    A pose passes its edges along its most precise one, whose covariance they take on. That is exact
    for a pose with two edges, so those go first. One with no whole edge stays.
    """
    size, retiring = len(retiring), retiring.copy()
    heirs, lots = np.arange(size), np.random.default_rng(0).random(size)
    whole_ids = np.append(links.ids[links.is_whole()], FUSED)
    while True:
        rows = np.flatnonzero(np.isin(links.ids, whole_ids))
        ends = np.r_[links.source[rows], links.target[rows]]
        degree = np.bincount(ends, minlength=size)
        retiring &= degree > 0
        if not retiring.any():
            return links, heirs
        # No two neighbours go at once.
        rank, others = np.where(retiring, degree + lots, np.inf), np.roll(ends, len(rows))
        going = retiring.copy()
        going[ends[rank[ends] > rank[others]]] = False
        links, moved = _pass_on(links, rows, going)
        heirs, retiring = moved[heirs], retiring & ~going


def _pass_on(links: Links, rows: np.ndarray, going: np.ndarray) -> tuple[Links, np.ndarray]:
    """One round, given the `rows` of the whole edges. Return the edges, and where poses went."""
    going = np.append(going, False)  # for the map frame
    rows = rows[going[links.source[rows]] | going[links.target[rows]]]
    links.reverse(rows[going[links.source[rows]]])
    covariances = np.linalg.inv(links.information[rows])
    order = np.lexsort((covariances[:, 0, 0] + covariances[:, 1, 1], links.target[rows]))
    gone, first = np.unique(links.target[rows[order]], return_index=True)
    best, slot = order[first], np.zeros(len(going), dtype=np.intp)
    offsets, covariances, slot[gone] = (
        links.measured[rows[best]],
        covariances[best],
        range(len(gone)),
    )
    moved = np.append(np.arange(len(going) - 1), -1)
    moved[gone] = links.source[rows[best]]
    links.ids[rows] = FUSED
    for ends, move in (links.source, links.move_sources), (links.target, links.move_targets):
        chosen = np.flatnonzero(going[ends])
        move(chosen, offsets[slot[ends[chosen]]], covariances[slot[ends[chosen]]])
        ends[chosen] = moved[ends[chosen]]
    return links.take(links.source != links.target).fused(), moved[:-1]


def nearest_hosts(
    places: np.ndarray, hosts: np.ndarray, kept: np.ndarray, links: Links
) -> np.ndarray:
    """For (k, 3) places, the nearest of the (n, 3) `kept` ones, if that is near its host by edges.

    Otherwise offsets would grow from visit to visit, and the graph would fill in.
    """
    from scipy.sparse import csr_matrix
    from scipy.spatial import cKDTree

    size, joins = len(kept), (links.source >= 0) & (links.target < len(kept))
    ends = (
        np.r_[links.source[joins], links.target[joins], :size],
        np.r_[links.target[joins], links.source[joins], :size],
    )
    step = csr_matrix((np.ones(len(ends[0]), dtype=bool), ends), shape=(size, size))
    reach = step
    for _ in range(_HOPS - 1):
        reach = reach @ step
    nearest = cKDTree(kept).query(places)[1]
    reach.sort_indices()
    return np.where(np.asarray(reach[hosts, nearest]).ravel(), nearest, hosts)
