"""Put a graph together from the blocks of its file."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from dq_slam.algebra import between
from dq_slam.graph import (
    MAP,
    EdgeState,
    Graph,
    GraphError,
    check_size,
    finish_graph,
    free_axes,
    normalise_poses,
    repair_information,
    with_details,
)
from dq_slam.io._decoding import LineError
from dq_slam.io._measurements import edges_of, poses_of
from dq_slam.io._scanning import Block, Scan

_MOST_TAGS_NAMED = 8
_MERGE = "if these are two runs, save each in a file of its own and join them with dq-slam merge"
_APART = 100.0  # in chi2: two edges that are so far apart do not measure one step
# What a result lacks without lines whose tags match, by the first that does.
_LACKS = {
    "FIX of no pose": "",
    "landmarks with no edge": "those landmarks",
    "EQUIV": "those ties between poses",
    "PLANE": "what those planes say of the poses",
    "PRIOR|GPS|GNSS": "those priors, so it may lie elsewhere in the map",
    "BEARING|RANGE|^BR$|PROJECT|STEREO|MONO|DEPTH|LINE": "the loops that those sightings close",
    "^VERTEX|^PARAM|^CAMERA|_INIT$": "those vertices and parameters",
    "": "whatever those lines measure, such as loop closures",
}


class _EdgeLines(NamedTuple):
    """A file's m edges. An end is a slot: an index in Scan.names, plus their count for a point."""

    lines: np.ndarray
    source: np.ndarray
    target: np.ndarray
    measured: np.ndarray
    information: np.ndarray
    lever_arms: np.ndarray


def read_graph(scan: Scan, convention: str, warnings: list[str]) -> Graph:
    """Build the graph, with its edges in the file's order, and add to `warnings`."""
    planar, count = _is_planar(scan), len(scan.names)
    edges, vertices = _edges(scan, convention, warnings), _vertices(scan, warnings)
    if not any(_MERGE in warning for warning in warnings):
        _warn_of_a_second_run(edges, warnings)

    # An id that only FIX, EQUIV or PARAMS lines name is no pose, and a landmark needs an edge.
    used, given = np.zeros(2 * count + 1, dtype=bool), ~np.isnan(vertices[:, 0])
    used[:count] = given[:count]
    used[edges.source] = used[edges.target] = True
    used = used[:MAP]
    fixed = _ids(scan.having("fix"), 1)[:, 0]
    fixed = np.where(used[fixed], fixed, count + fixed)
    skipped = [(tag, lines) for _, tag, lines in scan.skipped]
    skipped.append(("FIX of no pose", int((~used[fixed]).sum())))
    skipped.append(("EQUIV with no edge", _count_lone_equivalences(scan, edges)))
    skipped.append(("landmarks with no edge", int((given & ~used).sum())))
    _warn_of_skipped(skipped, warnings)

    keys, landmarks = _names(scan.names, used, warnings)
    check_size(len(keys) + len(landmarks), len(edges.source))
    index = np.append(np.cumsum(used) - 1, MAP)
    measured = normalise_poses(edges.measured, planar)
    repaired = repair_information(edges.information, planar)
    trusted = np.isin(edges.lines, scan.trusted) * np.int8(EdgeState.TRUSTED)
    unsorted = Graph(
        keys=keys,
        source=index[edges.source],
        target=index[edges.target],
        measured=measured,
        information=edges.information,
        planar=planar,
        landmarks=tuple(landmarks),
    )
    unsorted = with_details(
        unsorted,
        lever_arms=edges.lever_arms if edges.lever_arms.any() else None,
        free_axes=free_axes(edges.source == MAP, measured, edges.information, planar),
        states=trusted if trusted.any() else None,
        repaired=np.flatnonzero(repaired),
        vertices=normalise_poses(vertices[used], planar) if given[used].any() else None,
        fixed=index[fixed[used[fixed]]],
        datum=scan.datum,
    )
    return finish_graph(unsorted)


def _warn_of_skipped(skipped: list[tuple[str, int]], warnings: list[str]) -> None:
    if total := sum(count for _, count in skipped):
        named = [f"{count:,} {tag}" for tag, count in skipped if count]
        listed = ", ".join(named[:_MOST_TAGS_NAMED] + ["..."] * (len(named) > _MOST_TAGS_NAMED))
        kinds = (next(k for k in _LACKS if re.search(k, tag)) for tag, count in skipped if count)
        lacks = "; ".join(filter(None, dict.fromkeys(map(_LACKS.__getitem__, kinds)))) or "nothing"
        text = f"skipped {total:,} lines that dq_slam cannot use: {listed}"
        warnings.append(f"{text}. The result lacks {lacks}")


def _warn_of_a_second_run(edges: _EdgeLines, warnings: list[str]) -> None:
    """Steps from one id to the next come again from the start, and with other measurements."""
    steps = np.flatnonzero((edges.source >= 0) & (edges.target == edges.source + 1))
    if np.bincount(edges.source[steps]).max(initial=0) < 2:
        return
    _, firsts, inverse = np.unique(edges.source[steps], True, True)
    again = steps != steps[firsts[inverse]]
    first, again = steps[firsts[inverse]][again], steps[again]
    errors = between(*(normalise_poses(edges.measured[rows], False) for rows in (first, again)))
    errors = np.c_[errors[:, :3], 2 * errors[:, 3:6] * np.sign(errors[:, 6:])]
    chi2 = [np.einsum("mi,mij,mj->m", errors, edges.information[k], errors) for k in (first, again)]
    from_start = edges.source[again[0]] == edges.source[steps[0]] and len(again) > 2
    if from_start and again[0] > first.max() and np.median(np.minimum(*chi2)) > _APART:
        warnings.append(f"ids are used again from line {edges.lines[again[0]]}: {_MERGE}")


def _names(names: list[str], used: np.ndarray, warnings: list[str]) -> tuple[list[str], list[str]]:
    """The keys of the poses and of the landmarks. GTSAM numbers the two kinds apart."""
    is_pose, is_point = used.reshape(2, -1)
    keys = names if is_pose.all() else [names[index] for index in np.flatnonzero(is_pose)]
    prefix = "l" if (is_pose & is_point).any() else ""
    if prefix:
        warnings.append("poses and landmarks share ids, so each landmark's key is l and its id")
    return keys, [prefix + names[index] for index in np.flatnonzero(is_point)]


def _is_planar(scan: Scan) -> bool:
    if not scan.having("edge"):
        found = sorted([(block.lines[0], block.tag) for block in scan.blocks] + scan.skipped)
        wanted = "expected edges such as EDGE_SE2, EDGE_SE3:QUAT, EDGE2 or EDGE3"
        if not found:
            raise LineError(1, f"the file is empty, or has only comments: {wanted}")
        raise GraphError(f"no edges: {wanted}; line {found[0][0]} starts with '{found[0][1]}'")
    first, *others = (block for block in scan.blocks if block.layout.planar is not None)
    for block in others:
        if block.layout.planar != first.layout.planar:
            cause = f"expected all poses in 2D or all in 3D, but line {first.lines[0]} is"
            raise LineError(block.lines[0], f"{block.tag}: {cause} {first.tag}")
    return bool(first.layout.planar)


def _edges(scan: Scan, convention: str, warnings: list[str]) -> _EdgeLines:
    offsets = {
        scan.ids[index]: pose
        for block in scan.having("offset")
        for index, pose in zip(block.ids[:, 0], poses_of(block), strict=True)
    }
    blocks, parts = scan.having("edge"), []
    for block in blocks:
        target = _slots(scan, block)
        source = block.ids[:, 0] if block.layout.ids == 2 else np.full_like(target, MAP)
        parts.append([block.lines, source, target, *edges_of(block, convention, offsets, warnings)])
    edges = _EdgeLines(*_in_file_order(blocks, parts))
    if len(loops := edges.lines[edges.source == edges.target]):
        if len(loops) == len(edges.lines):
            raise LineError(loops[0], "every edge is a self-edge: expected two different ids")
        cause = "join a pose to itself, and so say nothing of the map"
        warnings.append(f"skipped {len(loops):,} self-edges, from line {loops[0]}: they {cause}")
        return _EdgeLines(*(array[edges.source != edges.target] for array in edges))
    return edges


def _slots(scan: Scan, block: Block) -> np.ndarray:
    """The slot of each line's last id."""
    return block.ids[:, -1] + len(scan.names) * block.layout.point


def _vertices(scan: Scan, warnings: list[str]) -> np.ndarray:
    """The pose in each slot, or NaN. As in g2o, an id's first vertex line counts."""
    vertices = np.full((2 * len(scan.names), 7), np.nan)
    if blocks := scan.having("vertex"):
        parts = [[block.lines, _slots(scan, block), poses_of(block)] for block in blocks]
        lines, ids, poses = _in_file_order(blocks, parts)
        vertices[ids] = poses
        if np.count_nonzero(~np.isnan(vertices[:, 0])) < len(ids):
            first = np.unique(ids, return_index=True)[1]
            vertices[ids[first]] = poses[first]
            if len(other := lines[(vertices[ids] != poses).any(axis=1)]):
                cause = f"skipped {len(other):,} lines that give an id a second, different pose"
                line = np.delete(lines, first)[0]
                again = f"ids are used again from line {line}"
                warnings.append(f"{cause}, from line {other[0]}; {again}: {_MERGE}")
    return vertices


def _count_lone_equivalences(scan: Scan, edges: _EdgeLines) -> int:
    """TORO's EQUIV only lets a solver fold an edge away; that edge holds the measurement."""
    if not (blocks := scan.having("equiv")):
        return 0
    code = np.array([2 * len(scan.names) + 1, 1], dtype=np.int64)
    pairs = np.sort(np.column_stack([edges.source, edges.target]), axis=1) @ code
    return int(np.isin(np.sort(_ids(blocks, 2), axis=1) @ code, pairs, invert=True).sum())


def _ids(blocks: list[Block], width: int) -> np.ndarray:
    return np.vstack([np.empty((0, width), np.intp), *(block.ids for block in blocks)])


def _in_file_order(blocks: list[Block], parts: list[list[np.ndarray]]) -> list[np.ndarray]:
    """Join the blocks' arrays, row by row in the order of their lines."""
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate([block.lines for block in blocks]), kind="stable")
    return [np.concatenate(arrays)[order] for arrays in zip(*parts, strict=True)]
