"""Restate other programs' lines as plain edges and priors, each by its writer's own error."""

from __future__ import annotations

import numpy as np

from dq_slam import kernels
from dq_slam.graph import normalise_poses
from dq_slam.io import _tags
from dq_slam.io._conventions import ISAM, PLANAR_ENTRIES, SPATIAL_ENTRIES
from dq_slam.io._decoding import LineError
from dq_slam.io._measurements import matrices_of, poses_of
from dq_slam.io._scanning import Block, Scan

_PRIOR = _tags.Layout("edge", 1, _tags.QUATERNION, False, SPATIAL_ENTRIES, in_radians=True)
_ROWS, _COLUMNS = SPATIAL_ENTRIES
_OF_ISAM = "ODOMETRY", "LANDMARK", "EDGE2", "EDGE3", "POINT3"
# Median diagonals. No odometry has a variance over the first, and none a square-root information
# under the second: either would mean errors of metres a step.
_UNLIKE_A_COVARIANCE, _UNLIKE_A_ROOT = 1.0, 0.5


def translate(scan: Scan, convention: str | None, warnings: list[str]) -> Scan:
    """The same file with no block that needs another to be understood, and add to `warnings`."""
    roots = convention == ISAM or (convention is None and _has_square_roots(scan, warnings))
    planes = {
        index: _unit_planes(block)[row]
        for block in scan.having("plane")
        for row, index in enumerate(block.ids[:, 0].tolist())
    }
    blocks, fixed = list[Block](), {k for b in scan.having("fix") for k in b.ids[:, 0].tolist()}
    for block in scan.blocks:
        layout = block.layout
        if layout.role == "fix":
            block = _rows(block, ~np.isin(block.ids[:, 0], list(planes)))
        elif layout.ids == 3:
            block = block._replace(ids=block.ids[:, :2], layout=layout._replace(ids=2))
            advice = "are read as ordinary ones; --robust finds those that are false"
            warnings.append(f"{len(block.lines):,} switchable closures {advice}")
        elif block.tag == "POINT3" or (roots and block.tag in _OF_ISAM):
            block = _squared(block)
        elif block.tag == "EDGE_SE3:EXPMAP":
            block = _from_the_maps_axes(block, scan)
        elif layout.pose == _tags.VECTORS:
            block = _vector_priors(block)
        elif layout.pose == _tags.W_FIRST:
            block = _rotation_priors(block)
        elif block.tag == "EDGE_SE3_PLANE":
            held = {index: plane for index, plane in planes.items() if index in fixed}
            block = _plane_priors(block, held, warnings)
        blocks += [block] if len(block.lines) else []
    return _with_points_told_from_poses(scan._replace(blocks=blocks))


def _has_square_roots(scan: Scan, warnings: list[str]) -> bool:
    """iSAM writes a square-root information where GTSAM's copy of its data has a covariance."""
    blocks = [block for block in scan.blocks if block.layout.covariance]
    if not blocks:
        return any(block.tag == "POINT3" for block in scan.blocks)  # only iSAM has this tag
    block = min(blocks, key=lambda each: each.layout.point)
    rows, columns = block.layout.entries
    size = np.median(block.matrix[:, rows == columns])
    if size > _UNLIKE_A_COVARIANCE:
        reading = (
            "a square-root information, as iSAM writes it; for covariances give --convention gtsam"
        )
    else:
        reading = "a covariance, as GTSAM has it; if iSAM wrote them, give --convention isam"
    if size >= _UNLIKE_A_ROOT:
        warnings.append(f"{block.tag} lines are ambiguous, and each is taken to hold {reading}")
    return bool(size > _UNLIKE_A_COVARIANCE)


def _squared(block: Block) -> Block:
    """The information of upper-triangular square roots, which are in row order under every tag."""
    entries = block.layout.entries
    entries = PLANAR_ENTRIES if entries is _tags.TORO_ENTRIES else entries
    layout = block.layout._replace(entries=entries, covariance=False)
    if not block.matrix.size:
        return block
    roots = np.triu(matrices_of(block.matrix, entries))
    numbers = (roots.transpose(0, 2, 1) @ roots)[:, entries[0], entries[1]]
    return block._replace(
        values=np.hstack([block.values[:, : layout.pose_size], numbers]), layout=layout
    )


def _from_the_maps_axes(block: Block, scan: Scan) -> Block:
    """This error has its rotation first, and is taken in the map's frame at the target's vertex."""
    vertices = np.tile([0, 0, 0, 0, 0, 0, 1.0], (len(scan.names), 1))
    for each in scan.having("vertex")[::-1]:
        if not each.layout.point:
            vertices[each.ids[::-1, 0]] = poses_of(each)[::-1]
    targets = kernels.from_poses(normalise_poses(vertices[block.ids[:, 1]], False))
    carry = np.roll(kernels.adjoints(targets, False), 3, axis=1)
    information = carry.transpose(0, 2, 1) @ matrices_of(block.matrix, SPATIAL_ENTRIES) @ carry
    return block._replace(values=np.hstack([block.values[:, :7], information[:, _ROWS, _COLUMNS]]))


def _vector_priors(block: Block) -> Block:
    """The error is a direction of the map, in the pose's axes, less the measured one."""
    direction, measured = _unit(block, block.values[:, :3]), _unit(block, block.values[:, 3:6])
    by_rotation = np.cross(np.eye(3), measured[:, None])
    return _priors(block, 0 * measured, _turning(measured, direction), 0 * by_rotation, by_rotation)


def _rotation_priors(block: Block) -> Block:
    """The error is the difference of the two quaternions' vector parts."""
    turn = _unit(block, block.values[:, :4])[:, [1, 2, 3, 0]]
    by_rotation = (turn[:, 3, None, None] * np.eye(3) + np.cross(np.eye(3), turn[:, None, :3])) / 2
    return _priors(block, 0 * turn[:, :3], turn, 0 * by_rotation, by_rotation)


def _plane_priors(block: Block, planes: dict[int, np.ndarray], warnings: list[str]) -> Block:
    """The error is in the azimuth, elevation and distance of a fixed plane."""
    known = np.isin(block.ids[:, 1], list(planes))
    if not known.all():
        warnings.append(
            f"skipped {np.count_nonzero(~known):,} {block.tag} lines whose plane is not fixed, "
            "so nothing keeps those poses level with each other"
        )
    block = _rows(block, known)
    seen, world = _unit_planes(block), np.reshape([planes[k] for k in block.ids[:, 1]], (-1, 4))
    normal, azimuth = seen[:, :3], np.arctan2(seen[:, 1], seen[:, 0])
    across = np.column_stack([-np.sin(azimuth), np.cos(azimuth), 0 * azimuth])
    by_shift, by_rotation = np.zeros((2, len(seen), 3, 3))
    by_rotation[:, 0], by_rotation[:, 1], by_shift[:, 2] = (
        np.cross(normal, across),
        -across,
        -normal,
    )
    place = (seen[:, 3:] - world[:, 3:]) * world[:, :3]
    return _priors(block, place, _turning(normal, world[:, :3]), by_shift, by_rotation)


def _priors(
    block: Block,
    places: np.ndarray,
    turns: np.ndarray,
    by_shift: np.ndarray,
    by_rotation: np.ndarray,
) -> Block:
    """Priors at these poses, given the (k, 3, 3) derivatives of the lines' own errors there."""
    jacobian = np.concatenate([by_shift, by_rotation], axis=2)
    stated = matrices_of(block.matrix, _tags.XYZ_ENTRIES)[:, :3, :3]
    information = jacobian.transpose(0, 2, 1) @ stated @ jacobian
    values = np.hstack([places, turns, information[:, _ROWS, _COLUMNS]])
    return block._replace(ids=block.ids[:, :1], values=values, layout=_PRIOR)


def _turning(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """(k, 4) the least rotations that take (k, 3) unit vectors to others."""
    turns = np.c_[np.cross(start, end), 1 + np.einsum("ki,ki->k", start, end)]
    opposite = turns[:, 3] < 1e-12
    turns[opposite, :3] = np.cross(start, np.eye(3)[np.abs(start).argmin(axis=1)])[opposite]
    return turns / np.linalg.norm(turns, axis=1, keepdims=True)


def _unit_planes(block: Block) -> np.ndarray:
    return _unit(block, block.values[:, :4], 3)


def _unit(block: Block, rows: np.ndarray, width: int = 4) -> np.ndarray:
    """Rows over the length of their first columns."""
    with np.errstate(over="ignore"):
        size = np.linalg.norm(rows[:, :width], axis=1)
    for row in np.flatnonzero(~((size > 1e-100) & (size < 1e100))):
        raise LineError(
            block.lines[row], f"{block.tag}: expected a direction that is not zero or huge"
        )
    return rows / size[:, None]


def _with_points_told_from_poses(scan: Scan) -> Scan:
    """RTAB-Map gives a pose the prior of a point, and may give a point the vertex of a pose."""
    edges = scan.having("edge")
    if not any(block.layout.point for block in edges):
        return scan
    posed, sighted = np.zeros((2, len(scan.names)), dtype=bool)
    for block in edges:
        posed[block.ids[:, : block.layout.ids - block.layout.point]] = True
        sighted[block.ids[:, 1:] if block.layout.point else []] = True
    for block in scan.having("vertex"):
        sighted[block.ids if block.layout.point else []] = True
    blocks = []
    for block in scan.blocks:
        layout, other = block.layout, np.zeros(len(block.lines), dtype=bool)
        if layout.role == "edge" and layout.point and layout.ids == 1:
            other = (posed & ~sighted)[block.ids[:, 0]]
        elif layout.role == "vertex" and not layout.point:
            other = (sighted & ~posed)[block.ids[:, 0]]
        turned = _rows(block, other)._replace(layout=layout._replace(point=not layout.point))
        blocks += [each for each in (_rows(block, ~other), turned) if len(each.lines)]
    return scan._replace(blocks=blocks)


def _rows(block: Block, chosen: np.ndarray) -> Block:
    return block._replace(
        lines=block.lines[chosen], ids=block.ids[chosen], values=block.values[chosen]
    )
