"""Add poses and edges to a solved map, without a solve."""

from __future__ import annotations

import numpy as np

from dq_slam import kernels
from dq_slam.solver._problem import CONJUGATE, IDENTITY, Problem


def grow(
    new: Problem, poses: np.ndarray, component: np.ndarray, odometry: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compose the new poses on, and move components rigidly to meet the edges that join them.

    Args:
        new: The new edges, among all n poses.
        poses: (k, 8) the poses that were there before, which are the first k.
        component: (k,) their components.
        odometry: A mask of the new edges that are preferred for placing poses.

    Returns:
        The (n, 8) poses, their (n,) components, and a mask of the new edges that are left over:
        they close a cycle, or are priors.
    """
    known, fresh = int(component.max(initial=-1)) + 1, new.size - len(poses)
    poses = np.concatenate([poses, np.broadcast_to(IDENTITY, (fresh, 8))])
    component = np.concatenate([component, np.arange(known, known + fresh, dtype=component.dtype)])
    # Each old component and each new pose is one rigid body, and the edges between them place it.
    order = np.flatnonzero((new.source >= 0) & (component[new.source] != component[new.target]))
    order = order[np.argsort(~odometry[order], kind="stable")]
    ends = component[new.source[order]], component[new.target[order]]
    joined, joins = kernels.label_components(known + fresh, *ends)
    links = new.select(order[joins] if new.options.robust else order)  # a closure may be false
    steps = kernels.multiply(poses[links.source], links.measured)
    steps = kernels.multiply(steps, poses[links.target] * CONJUGATE)
    ends = component[links.source], component[links.target]
    bodies = Problem(known + fresh, *ends, steps, links.information, new.planar, new.options)
    motions = bodies.edges.initial_poses(bodies.weights[1])
    if (motions[:known] == IDENTITY).all():
        poses[len(poses) - fresh :] = motions[known:]
    else:
        poses = kernels.move_components(motions, component, poses)
    left = np.ones(len(odometry), dtype=bool)
    left[order[joins]] = False
    return poses, joined[component], left
