"""What a block of lines states, in dq_slam's terms: poses as 7 numbers, information as 6x6."""

from __future__ import annotations

import numpy as np

from dq_slam.algebra import compose, invert, rotation_matrix
from dq_slam.graph import (
    DEFAULT_VARIANCES,
    PLANAR_AXES,
    find_value_faults,
    free_axes,
    from_covariances,
    position_information,
)
from dq_slam.io import _tags
from dq_slam.io._conventions import PLANAR_ENTRIES, Entries, to_radians
from dq_slam.io._decoding import LineError
from dq_slam.io._scanning import Block

Offsets = dict[str, np.ndarray]  # a sensor's pose on the robot, by its id

_IF_ISAM = "if iSAM wrote them, they are square roots: give --convention isam"
_NO_OFFSET = np.array([0, 0, 0, 0, 0, 0, 1.0])


def poses_of(block: Block) -> np.ndarray:
    """The (k, 7) poses of a block. Raises a LineError if a value on a line is out of range."""
    layout = block.layout
    values = block.values[:, layout.offsets : layout.offsets + layout.pose_size]
    poses = np.zeros((len(values), 7))
    if layout.pose == _tags.XY_YAW:
        poses[:, :2] = values[:, :2]
        poses[:, 5], poses[:, 6] = np.sin(values[:, 2] / 2), np.cos(values[:, 2] / 2)
    elif layout.pose == _tags.EULER:  # yaw about z, then pitch, then roll
        turns = np.zeros((3, len(values), 7))
        turns[[0, 1, 2], :, [3, 4, 5]] = np.sin(values[:, 3:].T / 2)
        turns[:, :, 6] = np.cos(values[:, 3:].T / 2)
        poses = compose(turns[2], compose(turns[1], turns[0]))
        poses[:, :3] = values[:, :3]
    else:
        poses[:, 6] = 1.0
        poses[:, : values.shape[1]] = values
    for row, cause in find_value_faults(poses, information=block.matrix).items():
        raise LineError(block.lines[row], f"{block.tag}: {cause}")
    return poses


def edges_of(
    block: Block, convention: str, offsets: Offsets, warnings: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (k, 7) measurements, (k, 6, 6) information and (k, 3) lever arms of a block of edges."""
    layout, poses, numbers = block.layout, poses_of(block), block.matrix
    entries = layout.entries
    if not numbers.size and layout.may_be_typed:  # g2o's own tags have no default, so it is ours
        stated = "0.1 m and 0.05 rad, so a loop closure weighs as much as a step"
        warnings.append(f"{len(poses):,} {block.tag} lines state no information: using {stated}")
        numbers = np.tile(np.diag(1 / DEFAULT_VARIANCES)[entries], (len(poses), 1))
    elif not numbers.size:  # TORO and iSAM take the identity
        warnings.append(f"{len(poses):,} {block.tag} lines state no information: using identity")
        numbers = np.tile(1.0 * (entries[0] == entries[1]), (len(poses), 1))
    elif entries is _tags.TORO_ENTRIES and _is_in_row_order(numbers):
        warnings.append(
            f"{block.tag} matrices are valid only in g2o's order, so are read in it; {_IF_ISAM}"
        )
        entries = PLANAR_ENTRIES
    elif layout.pose == _tags.QUATERNION and not layout.in_radians:
        numbers *= to_radians(entries, convention)
    information = matrices_of(numbers, entries)
    if layout.covariance:
        invert_them = position_information if layout.point else from_covariances
        information = invert_them(information, True)[0]
    sensors = [_look_up(block, column, offsets, warnings) for column in range(layout.offsets)]
    if sensors and layout.ids == 2:
        poses = compose(sensors.pop(0), poses)
    if not sensors:
        return poses, information, np.zeros((len(poses), 3))
    if layout.pose == _tags.XYZ:  # a position in the map's axes, however the sensor is turned
        return poses, information, sensors[0][:, :3]
    # Which axes a prior leaves free is said of the sensor.
    free_axes(np.full(len(poses), layout.ids == 1), poses, information, bool(layout.planar))
    return _at_target(poses, information, sensors[0], bool(layout.planar))


def matrices_of(numbers: np.ndarray, entries: Entries) -> np.ndarray:
    """(k, 6, 6) symmetric matrices that hold each row of numbers, and zero elsewhere."""
    column = np.full((6, 6), -1)
    column[entries] = column[entries[::-1]] = np.arange(numbers.shape[1])
    if (column >= 0).all():
        return np.take(numbers, column, axis=1)
    matrices = np.zeros((len(numbers), 6, 6))
    matrices[:, entries[0], entries[1]] = matrices[:, entries[1], entries[0]] = numbers
    return matrices


def _is_in_row_order(numbers: np.ndarray) -> bool:
    """Whether a TORO tag carries g2o's order, as in some published files."""

    def definite(entries: Entries) -> int:
        matrices = matrices_of(numbers[:: 1 + len(numbers) // 500], entries)
        values = np.linalg.eigvalsh(matrices[:, PLANAR_AXES[:, None], PLANAR_AXES])
        return int((values[:, 0] > 1e-14 * np.abs(values[:, 2])).sum())

    return definite(PLANAR_ENTRIES) > definite(_tags.TORO_ENTRIES)


def _at_target(
    poses: np.ndarray, information: np.ndarray, target: np.ndarray, planar: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Turn edges to sensors, which have the (k, 7) poses `target`, into edges to their carriers."""
    # An edge that leaves a rotation free states no orientation that could carry the offset.
    turns = np.linalg.eigvalsh(information[:, 5:, 5:] if planar else information[:, 3:, 3:])
    oriented = turns[:, 0] > 1e-12 * turns[:, -1]
    lever_arms = target[:, :3] * ~oriented[:, None]
    target = np.hstack([target[:, :3] - lever_arms, target[:, 3:]])
    # A small error e of the pose is the error A e of its sensor, with A this adjoint.
    back = invert(target)
    turn = rotation_matrix(back)
    adjoint = np.zeros_like(information)
    adjoint[:, :3, :3] = adjoint[:, 3:, 3:] = turn
    adjoint[:, :3, 3:] = np.cross(back[:, :3, None], turn, axis=1)
    return compose(poses, back), adjoint.transpose(0, 2, 1) @ information @ adjoint, lever_arms


def _look_up(block: Block, column: int, offsets: Offsets, warnings: list[str]) -> np.ndarray:
    ids, first, row = np.unique(block.values[:, column], return_index=True, return_inverse=True)
    names = [f"{number + 0:.17g}" for number in ids]
    for name, line in zip(names, block.lines[first], strict=True):
        if name not in offsets:
            wanted = f"PARAMS_SE{2 if block.layout.planar else 3}OFFSET {name}"
            if block.layout.pose not in (_tags.XY, _tags.XYZ):
                raise LineError(line, f"{block.tag}: expected a line {wanted} in the file")
            warnings.append(f"line {line}: {block.tag}: there is no line {wanted}: using no offset")
    return np.array([offsets.get(name, _NO_OFFSET) for name in names])[row]
