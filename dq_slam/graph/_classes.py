"""What kind of measurement each edge is. Files, bags, the library and the node all ask here."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

# A key that so many edges reached before the one from its predecessor is a tag whose id merely
# follows the poses' ids. Fewer may be closures that overtook the odometry.
_SIGHTINGS_OF_A_TAG = 3


class EdgeClass(IntEnum):
    """Edges of one class come from one sensor, and share its noise."""

    ODOMETRY = 0
    CLOSURE = 1
    FIX = 2  # any prior but gravity
    GRAVITY = 3
    SIGHTING = 4  # of a point landmark or a tag


class StatedClass(IntEnum):
    """What the maker of an edge knows of its class. Otherwise that follows from its keys."""

    UNKNOWN = 0
    ODOMETRY = 1
    SIGHTING = 2  # so its target is a tag


class EdgeState(IntEnum):
    """What the user has said of an edge."""

    ORDINARY = 0
    TRUSTED = 1
    REMOVED = 2


def classify(
    keys: list[str],
    successor: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    stated: np.ndarray | None,
) -> np.ndarray:
    """(m,) the class of each edge that is no prior, by the keys' names and the edges' order.

    Odometry joins two keys of one name with no number between them. For a pose that has no such
    edge, it is the edge that first named it. A tag is a key that no edge leaves, and that is seen
    only from such numbered poses. `successor` is as `sort_keys` returns it.
    """
    count = len(keys)
    relative = np.flatnonzero((source >= 0) & (target < count))
    a, b = source[relative], target[relative]
    links = (successor[a] == b) | (successor[b] == a)
    on_chain = np.zeros(count, dtype=bool)
    on_chain[a[links]] = on_chain[b[links]] = True
    odometry = links.copy()
    odometry[_find_naming(a, b, ~on_chain)] = True
    tags = _find_tags(keys, a, b, links, on_chain)
    if stated is not None:
        odometry |= stated[relative] == StatedClass.ODOMETRY
        tags[b[stated[relative] == StatedClass.SIGHTING]] = True
    tagged = tags[b]

    classes = np.full(len(source), EdgeClass.SIGHTING, dtype=np.int8)
    classes[relative[~tagged]] = EdgeClass.CLOSURE
    classes[relative[odometry & ~tagged]] = EdgeClass.ODOMETRY
    return classes


def classify_priors(precisions: np.ndarray, free_axes: np.ndarray | None) -> np.ndarray:
    """(k,) the classes of priors, from the (k, 6) diagonals of their information."""
    known, tilt = precisions > 0, False if free_axes is None else free_axes.any(axis=1)
    gravity = ~known[:, :3].any(axis=1) & (tilt | ~known.any(axis=1))
    return np.where(gravity, EdgeClass.GRAVITY, EdgeClass.FIX)


def _find_tags(
    keys: list[str], a: np.ndarray, b: np.ndarray, chained: np.ndarray, on_chain: np.ndarray
) -> np.ndarray:
    """(n,) whether each key is a tag, given the ends of the edges between poses."""
    count = len(keys)
    tags = np.ones(count, dtype=bool)
    tags[a] = False
    rows = np.flatnonzero(tags[b])
    if chained[rows].all():
        return np.zeros(count, dtype=bool)
    tags[b[rows[~on_chain[a[rows]]]]] = False
    first_link = np.full(count, len(a))
    links = rows[chained[rows]][::-1]
    first_link[b[links]] = links
    earlier = np.bincount(b[rows[rows < first_link[b[rows]]]], minlength=count)
    tags &= earlier >= np.where(on_chain, _SIGHTINGS_OF_A_TAG, 1)
    for index in np.flatnonzero(tags).tolist():
        tags[index] = "@" not in keys[index]  # that names a robot's own pose by its stamp
    return tags


def _find_naming(a: np.ndarray, b: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The indices of the edges that were the first to name each pose in an (n,) mask."""
    edges = np.flatnonzero(wanted[a] | wanted[b])[::-1]
    first = np.full(len(wanted), -1)
    first[np.column_stack([a[edges], b[edges]]).ravel()] = edges.repeat(2)
    return first[wanted & (first >= 0)]
