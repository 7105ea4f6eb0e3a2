"""A dense least-squares reference that shares no code with the solver, and small helpers."""

import numpy as np
from scipy.spatial.transform import Rotation

from dq_slam import Graph
from dq_slam.simulation import motions

IDENTITY = np.array([0, 0, 0, 0, 0, 0, 1.0])


def compose(a, b):
    turn = Rotation.from_quat(a[..., 3:])
    moved = turn * Rotation.from_quat(b[..., 3:])
    return np.concatenate([a[..., :3] + turn.apply(b[..., :3].copy()), moved.as_quat()], axis=-1)


def between(a, b):
    back = Rotation.from_quat(a[..., 3:]).inv()
    turn = back * Rotation.from_quat(b[..., 3:])
    return np.concatenate([back.apply(b[..., :3] - a[..., :3]), turn.as_quat()], axis=-1)


def difference(a, b):
    """The translation and rotation vector of a^-1 b."""
    gap = between(a, b)
    return np.concatenate([gap[..., :3], Rotation.from_quat(gap[..., 3:]).as_rotvec()], axis=-1)


def residuals(graph, poses):
    poses = np.vstack([poses, IDENTITY])  # a source of -1 is the map frame
    return difference(graph.measured.copy(), between(poses[graph.source], poses[graph.target]))


def chi2(graph, poses):
    error = residuals(graph, poses)
    return float(np.einsum("mi,mij,mj", error, graph.information, error))


def axes_of(graph):
    return [0, 1, 5] if graph.planar else list(range(6))


def jacobian(graph, poses):
    """(m, 6, n k) central differences, for steps in each pose's own axes."""
    columns = []
    for pose in range(len(poses)):
        for axis in axes_of(graph):
            step = np.zeros((len(poses), 6))
            step[pose, axis] = 1e-5
            ahead, behind = (residuals(graph, compose(poses, motions(s))) for s in (step, -step))
            columns.append((ahead - behind) / 2e-5)
    return np.stack(columns, axis=-1)


def normal_equations(graph, poses):
    """The dense J' W J and J' W r."""
    j = jacobian(graph, poses)
    weighted = (graph.information @ j).reshape(-1, j.shape[-1])
    return j.reshape(weighted.shape).T @ weighted, weighted.T @ residuals(graph, poses).ravel()


def possible_gain(graph, poses, held=()):
    """How far one more dense Gauss-Newton step would lower chi2."""
    hessian, gradient = normal_equations(graph, poses)
    free = ~np.isin(np.arange(len(poses)), held).repeat(len(axes_of(graph)))
    return gradient[free] @ np.linalg.pinv(hessian[free][:, free], 1e-12) @ gradient[free]


def edges_of(graph, chosen=slice(None), prefix=""):
    """Keyword arguments for `Graph.from_edges` and `Backend.add_edges`."""
    keys = np.array([*(prefix + key for key in graph.keys), "map"])
    return {
        "sources": keys[graph.source[chosen]],
        "targets": keys[graph.target[chosen]],
        "poses": graph.measured[chosen],
        "information": graph.information[chosen],
    }


def joined(*parts, **options):
    """One graph from several `edges_of`."""
    arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return Graph.from_edges(**arrays, **options)


def extra(sources, targets, poses, diagonal):
    """`edges_of` for a few more edges, which share one diagonal information."""
    return {
        "sources": np.array(sources, str),
        "targets": np.array(targets, str),
        "poses": np.reshape(poses, (-1, 7)),
        "information": np.tile(np.diag(np.asarray(diagonal, float)), (len(sources), 1, 1)),
    }


def poses_by(solution, keys):
    index = {key: i for i, key in enumerate(solution.keys)}
    return solution.poses[[index[str(key)] for key in keys]]


def shape_gap(first, second):
    """The largest difference between two trajectories, each seen from its first pose."""
    return np.abs(difference(between(first[0], first), between(second[0], second))).max()
