"""A picture of a graph before and after it is solved."""

from __future__ import annotations

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.graph import MAP, Graph, GraphError
from dq_slam.io._atomic import PathLike, atomic_write
from dq_slam.io._dead_reckoning import unsolved_poses

_KINDS = ("png", "svg", "pdf")
_MOST_LINES = 50_000  # of one kind; more add drawing time and no detail
# Colours that stay apart for colour-blind readers; rejected edges are dashed as well.
_STYLES: dict[str, dict[str, Any]] = {
    "truth": {"color": "#000000", "linewidth": 0.8, "linestyle": ":", "zorder": 4},
    "odometry": {"color": "#0072b2", "linewidth": 0.9, "zorder": 3},
    "loop closures": {"color": "#009e73", "linewidth": 0.5, "alpha": 0.5, "zorder": 2},
    "rejected": {"color": "#d55e00", "linewidth": 0.7, "linestyle": "--", "zorder": 1},
}


def check_picture(path: PathLike) -> str:
    """Return the kind of picture that `path` names, or raise if it cannot be drawn."""
    kind = Path(path).suffix.lower()[1:]
    if kind not in _KINDS:
        raise GraphError(f"{path}: expected a picture's name to end in .{', .'.join(_KINDS)}")
    if not find_spec("matplotlib"):
        raise ImportError("drawing needs matplotlib: install it, or python3-matplotlib")
    return kind


def plot(
    path: PathLike,
    graph: Graph,
    after: np.ndarray,
    *,
    before: np.ndarray | None = None,
    truth: np.ndarray | None = None,
    rejected: ArrayLike = (),
    title_before: str = "before",
    title: str = "after",
) -> None:
    """Draw two sets of (n, 7) poses side by side, at one scale where both can be read at it.

    `before` defaults to the graph's vertices or its dead reckoning, `truth` is drawn over both, and
    `rejected` holds edge indices. A graph that is nearly flat is drawn from above.
    """
    kind = check_picture(path)
    from matplotlib.figure import Figure

    if before is None:
        before = unsolved_poses(graph, after)
        if not np.ptp(before[:, :3], axis=0).any():  # the vertices are placeholders
            before = unsolved_poses(replace(graph, _vertices=None), after)
    spans = np.ptp(after[:, :3], axis=0)
    width = 2 if graph.planar or spans[2] <= 0.02 * spans[:2].max() else 3
    sort = np.where(graph._odometry, 0, 1)
    sort[np.asarray(rejected, dtype=np.intp)] = 2
    names = ("odometry", "loop closures", "rejected")
    groups = {name: np.flatnonzero(sort == number) for number, name in enumerate(names)}

    figure = Figure(figsize=(12, 6.2), dpi=130)
    figure.subplots_adjust(left=0.06, right=0.95, bottom=0.15, top=0.93, wspace=0.16)
    both = np.vstack([before, after])[:, :width]
    for column, (poses, heading) in enumerate([(before, title_before), (after, title)]):
        axes = figure.add_subplot(1, 2, column + 1, projection="3d" if width == 3 else None)
        axes.set_title(heading)
        points = poses[:, :width]
        _draw_edges(axes, graph, points, groups)
        if truth is not None:
            axes.plot(*truth[:, :width].T, label="truth", **_STYLES["truth"])
        shared = np.ptp(both, axis=0).max() < 2 * np.ptp(points, axis=0).max()
        _frame(axes, both if shared else points)
    figure.legend(*axes.get_legend_handles_labels(), loc="lower center", ncol=6, frameon=False)
    with atomic_write(path) as file:
        figure.savefig(file, format=kind)


def _draw_edges(axes: Any, graph: Graph, points: np.ndarray, groups: dict[str, np.ndarray]) -> None:
    for name, edges in groups.items():
        priors = edges[graph.source[edges] == MAP]
        edges = edges[graph.source[edges] != MAP]
        if len(priors):
            label = f"{'rejected priors' if name == 'rejected' else 'priors'} ({len(priors):,})"
            color = _STYLES[name]["color"] if name == "rejected" else "#cc79a7"
            marks = points[graph.target[priors[:: 1 + len(priors) // _MOST_LINES]]]
            axes.plot(*marks.T, "x", color=color, markersize=4, zorder=5, label=label)
        if count := len(edges):
            if name != "odometry":
                edges = edges[:: 1 + count // _MOST_LINES]
            line = _polyline(points, graph.source[edges], graph.target[edges])
            axes.plot(*line.T, label=f"{name} ({count:,})", **_STYLES[name])


def _polyline(points: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The edges as one line, lifted where they do not meet: far quicker to draw than many."""
    start, end = np.minimum(source, target), np.maximum(source, target)
    order = np.argsort(start, kind="stable")
    start, end = start[order], end[order]
    lifted = np.append(end[:-1] != start[1:], True)
    stops = np.column_stack([start, end, np.full_like(start, len(points))])
    wanted = np.column_stack([np.ones_like(lifted), lifted, lifted])
    return np.vstack([points, np.nan * points[0]])[stops[wanted]]


def _frame(axes: Any, points: np.ndarray) -> None:
    """Show all the points, with a metre as long on each axis."""
    low, high = points.min(axis=0), points.max(axis=0)
    longest = max((high - low).max(), 1e-3)
    spans = 1.06 * np.maximum(high - low, longest * (1 if len(low) == 2 else 0.25))
    for name, middle, span in zip("xyz", (low + high) / 2, spans, strict=False):
        limits = middle - span / 2, middle + span / 2
        axes.set(**{f"{name}lim": limits, f"{name}label": f"{name} (m)"})
    if len(low) == 2:
        axes.set_aspect("equal")
    else:
        axes.set_box_aspect(spans)
        axes.locator_params(nbins=4)
