"""Put a graph together from the blocks of its file."""

from __future__ import annotations

import numpy as np

from dq_slam.graph import (
    MAP,
    Graph,
    GraphError,
    build_graph,
    check_size,
    normalise_poses,
    repair_information,
)
from dq_slam.io._decoding import LineError
from dq_slam.io._measurements import edges_of, poses_of
from dq_slam.io._scanning import Block, Scan

_MOST_TAGS_NAMED = 8


def read_graph(scan: Scan, convention: str, warnings: list[str]) -> Graph:
    """Build the graph, with its edges in the file's order, and add to `warnings`."""
    planar = _is_planar(scan)
    source, target, measured, information = _edges(scan, convention, warnings)
    vertices = _vertices(scan, warnings)

    # An id that only FIX, EQUIV or PARAMS lines name is no pose.
    is_pose = np.append(~np.isnan(vertices[:, 0]), False)
    is_pose[source] = is_pose[target] = True
    is_pose = is_pose[:MAP]
    fixed = _ids(scan.having("fix"), 1)[:, 0]
    skipped = [(tag, count) for _, tag, count in scan.skipped]
    skipped.append(("FIX of no pose", int((~is_pose[fixed]).sum())))
    skipped.append(("EQUIV with no edge", _count_lone_equivalences(scan, source, target)))
    if total := sum(count for _, count in skipped):
        named = [f"{count:,} {tag}" for tag, count in skipped if count]
        listed = ", ".join(named[:_MOST_TAGS_NAMED] + ["..."] * (len(named) > _MOST_TAGS_NAMED))
        warnings.append(f"skipped {total:,} lines that are not poses or pose edges: {listed}")

    names, fixed = scan.names, fixed[is_pose[fixed]]
    if not is_pose.all():
        names, vertices = [names[index] for index in np.flatnonzero(is_pose)], vertices[is_pose]
        index = np.append(np.cumsum(is_pose) - 1, MAP)
        source, target, fixed = index[source], index[target], index[fixed]
    check_size(len(names), len(source))
    given = normalise_poses(vertices, planar) if scan.having("vertex") else None
    measured, repaired = normalise_poses(measured, planar), repair_information(information, planar)
    return build_graph(names, source, target, measured, information, repaired, planar, given, fixed)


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


def _edges(scan: Scan, convention: str, warnings: list[str]) -> list[np.ndarray]:
    """Sources, targets, measurements and information."""
    offsets = {
        scan.names[index]: pose
        for block in scan.having("offset")
        for index, pose in zip(block.ids[:, 0], poses_of(block), strict=True)
    }
    blocks, parts = scan.having("edge"), []
    for block in blocks:
        target = block.ids[:, -1]
        source = block.ids[:, 0] if block.layout.ids == 2 else np.full_like(target, MAP)
        for line in block.lines[source == target]:
            raise LineError(line, f"{block.tag}: self-edge: expected two different ids")
        parts.append([source, target, *edges_of(block, convention, offsets, warnings)])
    return _in_file_order(blocks, parts)


def _vertices(scan: Scan, warnings: list[str]) -> np.ndarray:
    """The pose of each name, or NaN. As in g2o, an id's first vertex line counts."""
    vertices = np.full((len(scan.names), 7), np.nan)
    if blocks := scan.having("vertex"):
        parts = [[block.lines, block.ids[:, 0], poses_of(block)] for block in blocks]
        lines, ids, poses = _in_file_order(blocks, parts)
        vertices[ids] = poses
        if np.count_nonzero(~np.isnan(vertices[:, 0])) < len(ids):
            first = np.unique(ids, return_index=True)[1]
            vertices[ids[first]] = poses[first]
            if len(other := lines[(vertices[ids] != poses).any(axis=1)]):
                cause = "give an id a second, different pose"
                warnings.append(f"skipped {len(other):,} lines that {cause}, from line {other[0]}")
    return vertices


def _count_lone_equivalences(scan: Scan, source: np.ndarray, target: np.ndarray) -> int:
    """TORO's EQUIV only lets a solver fold an edge away; that edge holds the measurement."""
    if not (blocks := scan.having("equiv")):
        return 0
    code = np.array([len(scan.names) + 1, 1], dtype=np.int64)
    edges = np.sort(np.column_stack([source, target]), axis=1) @ code
    return int(np.isin(np.sort(_ids(blocks, 2), axis=1) @ code, edges, invert=True).sum())


def _ids(blocks: list[Block], width: int) -> np.ndarray:
    return np.vstack([np.empty((0, width), np.intp), *(block.ids for block in blocks)])


def _in_file_order(blocks: list[Block], parts: list[list[np.ndarray]]) -> list[np.ndarray]:
    """Join the blocks' arrays, row by row in the order of their lines."""
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate([block.lines for block in blocks]), kind="stable")
    return [np.concatenate(arrays)[order] for arrays in zip(*parts, strict=True)]
