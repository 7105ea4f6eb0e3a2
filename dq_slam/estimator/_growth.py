"""Add poses and edges to a solved map, without a solve."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dq_slam import kernels
from dq_slam.solver import CONJUGATE, IDENTITY, Problem


class Growth(NamedTuple):
    """A map with new poses composed on."""

    poses: np.ndarray  # (n, 8)
    component: np.ndarray  # (n,) numbered in the order of their first poses
    renumbered: np.ndarray  # the new number of each old component
    closing: np.ndarray  # a mask of the new edges that close a cycle, or are priors

    @property
    def merged(self) -> bool:
        """Whether two old components have become one, or changed their order."""
        return len(self.renumbered) > 1 and bool((np.diff(self.renumbered) <= 0).any())


def grow(
    new: Problem, poses: np.ndarray, component: np.ndarray, preferred: np.ndarray | None
) -> Growth:
    """Compose the new poses on, and move components rigidly to meet the edges that join them.

    Args:
        new: The new edges, among all n poses.
        poses: (k, 8) those that were there before, which are the first k.
        component: (k,) their components.
        preferred: A mask of the new edges to place poses by, where others may be false. With None,
            each pose is placed at the mean of what all its edges predict.
    """
    known, count = int(component.max(initial=-1)) + 1, new.size - len(poses)
    poses = np.concatenate([poses, IDENTITY[None].repeat(count, axis=0)])
    body = np.concatenate([component, np.arange(known, known + count, dtype=component.dtype)])
    # Each old component and each new pose is one rigid body, and the edges between them place it.
    order = np.flatnonzero((new.source >= 0) & (body[new.source] != body[new.target]))
    if preferred is not None:
        order = order[np.argsort(~preferred[order], kind="stable")]
    joined, joins = kernels.label_components(
        known + count, body[new.source[order]], body[new.target[order]]
    )
    links = new.select(order if preferred is None else order[joins])
    steps = kernels.multiply(poses[links.source], links.measured)
    steps = kernels.multiply(steps, poses[links.target] * CONJUGATE)
    ends = body[links.source], body[links.target]
    motions = Problem(
        known + count, *ends, steps, links.information, new.planar, new.options
    ).initial_poses()
    if (motions[:known] == IDENTITY).all():
        poses[new.size - count :] = motions[known:]
    else:
        poses = kernels.move_components(motions, body, poses)
    closing = np.ones(len(new.source), dtype=bool)
    closing[order[joins]] = False
    return Growth(poses, joined.take(body), joined[:known], closing)


def grow_between(
    new: Problem,
    poses: np.ndarray,
    component: np.ndarray,
    old: np.ndarray,
    preferred: np.ndarray | None,
) -> Growth:
    """Grow a map whose old poses have the indices `old`, as when landmarks follow the poses."""
    order = np.r_[old, np.delete(np.arange(new.size), old)]
    place = np.full(new.size + 1, -1, dtype=np.int32)
    place[order] = np.arange(new.size)
    moved = replace(new, source=place[new.source], target=place[new.target])
    growth, place = grow(moved, poses, component, preferred), place[:-1]
    labels = growth.component[place]
    rank = np.argsort(np.argsort(np.unique(labels, return_index=True)[1])).astype(np.int32)
    return Growth(growth.poses[place], rank[labels], rank[growth.renumbered], growth.closing)
