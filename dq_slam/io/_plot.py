"""A picture of a graph before and after it is solved."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.algebra import rotation_matrix
from dq_slam.graph import (
    MAP,
    EdgeClass,
    Graph,
    GraphError,
    edge_classes,
    is_odometry,
    is_removed,
    with_details,
)
from dq_slam.io._atomic import PathLike, atomic_write
from dq_slam.io._dead_reckoning import unsolved_poses, with_landmarks
from dq_slam.io._formats._map_server import grey_levels
from dq_slam.mapping.model import robot_of, run_of

_KINDS = ("png", "svg", "pdf")
_MOST_LINES = 50_000  # of one kind; more add drawing time and no detail
# Colours that stay apart for colour-blind readers; rejected edges are dashed as well.
_STYLES: dict[str, dict[str, Any]] = {
    "truth": {"color": "#000000", "linewidth": 0.8, "linestyle": ":", "zorder": 4},
    "odometry": {"color": "#0072b2", "linewidth": 0.9, "zorder": 3},
    "loop closures": {"color": "#009e73", "linewidth": 0.5, "alpha": 0.5, "zorder": 2},
    "sightings": {"color": "#e69f00", "linewidth": 0.3, "alpha": 0.4, "zorder": 2},
    "rejected": {"color": "#d55e00", "linewidth": 0.7, "linestyle": "--", "zorder": 1},
}
_MARKS: dict[str, dict[str, Any]] = {
    "priors": {"marker": "x", "color": "#cc79a7", "markersize": 4},
    "gravity": {"marker": "v", "color": "#56b4e9", "markersize": 2},
    "rejected priors": {"marker": "x", "color": "#d55e00", "markersize": 4},
    "restarts": {"marker": "o", "color": "#000000", "markersize": 9, "fillstyle": "none"},
    "landmarks": {"marker": "*", "color": "#000000", "markersize": 5},
}
_NAMES = {
    EdgeClass.ODOMETRY: "odometry",
    EdgeClass.CLOSURE: "loop closures",
    EdgeClass.SIGHTING: "sightings",
    EdgeClass.FIX: "priors",
    EdgeClass.GRAVITY: "gravity",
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
    grid: tuple[np.ndarray, tuple[float, float], float] | None = None,
) -> None:
    """Draw two sets of (n, 7) poses side by side, at one scale where both can be read at it.

    `before` defaults to the graph's vertices or its dead reckoning, `truth` is drawn over both, and
    `rejected` holds edge indices. Rows past the n poses are landmarks; without them, each is drawn
    at its first sighting. A graph that is nearly flat is drawn from above. `grid` is the cells,
    origin and resolution of an occupancy grid to draw `after` on.
    """
    kind = check_picture(path)
    from matplotlib.figure import Figure

    if before is None:
        before = unsolved_poses(graph, after)
        if not np.ptp(before[:, :3], axis=0).any():  # the vertices are placeholders
            before = unsolved_poses(with_details(graph, vertices=None), after)
    before, after = with_landmarks(graph, before), with_landmarks(graph, after)
    spans = np.ptp(after[:, :3], axis=0)
    width = 2 if graph.planar or grid or spans[2] <= 0.02 * spans[:2].max() else 3
    out = np.isin(np.arange(len(graph.source)), rejected)
    kept, prior = ~out & ~is_removed(graph), graph.source == MAP
    masks = {name: kept & (edge_classes(graph) == kind) for kind, name in _NAMES.items()}
    masks |= {"rejected": out & ~prior, "rejected priors": out & prior}
    groups = {name: np.flatnonzero(mask) for name, mask in masks.items() if mask.any()}
    seen = np.unique(graph.target[kept])

    figure = Figure(figsize=(12, 6.2), dpi=130)
    figure.subplots_adjust(left=0.06, right=0.95, bottom=0.15, top=0.93, wspace=0.16)
    both = np.vstack([before, after])[:, :width]
    for column, (poses, heading) in enumerate([(before, title_before), (after, title)]):
        axes = figure.add_subplot(1, 2, column + 1, projection="3d" if width == 3 else None)
        axes.set_title(heading)
        points = poses[:, :width]
        _draw_edges(axes, graph, points, groups)
        _draw_marks(axes, "landmarks", points[seen[seen >= len(graph.keys)]])
        _draw_marks(axes, "restarts", points[_restarts(graph)])
        if truth is not None:
            axes.plot(*truth[:, :width].T, label="truth", **_STYLES["truth"])
        shared = np.ptp(both, axis=0).max() < 2 * np.ptp(points, axis=0).max()
        _frame(axes, _draw_grid(axes, *grid) if grid and column else both if shared else points)
    figure.legend(*axes.get_legend_handles_labels(), loc="lower center", ncol=8, frameon=False)
    with atomic_write(path) as file:
        figure.savefig(file, format=kind)


def _draw_grid(
    axes: Any, cells: np.ndarray, origin: tuple[float, float], resolution: float
) -> np.ndarray:
    """Return the grid's (2, 2) corners."""
    corners = origin + resolution * np.array([[0, 0], cells.shape[::-1]])
    extent, greys = corners.T.ravel().tolist(), grey_levels(cells)
    axes.imshow(greys, cmap="gray", vmin=0, vmax=255, origin="lower", extent=extent, zorder=0)
    axes.set_facecolor("#cdcdcd")
    return corners


def _restarts(graph: Graph) -> list[int]:
    """The first pose of each run of a robot but its first."""
    firsts: dict[tuple[str, int], int] = {}
    if any(key.startswith("run") for key in graph.keys):
        for row in np.sort(graph.source[is_odometry(graph)])[::-1].tolist():
            firsts[robot_of(graph.keys[row]), run_of(graph.keys[row]) or len(graph.keys)] = row
    return [
        row for (robot, run), row in firsts.items() if min(n for r, n in firsts if r == robot) < run
    ]


def _draw_edges(axes: Any, graph: Graph, points: np.ndarray, groups: dict[str, np.ndarray]) -> None:
    for name, edges in groups.items():
        if name in _MARKS:
            _draw_marks(axes, name, _prior_places(graph, points, edges))
            continue
        drawn = edges if name == "odometry" else edges[:: 1 + len(edges) // _MOST_LINES]
        line = _polyline(points, graph.source[drawn], graph.target[drawn])
        axes.plot(*line.T, label=f"{name} ({len(edges):,})", **_STYLES[name])


def _draw_marks(axes: Any, name: str, places: np.ndarray) -> None:
    if count := len(places):
        drawn, label = places[:: 1 + count // _MOST_LINES], f"{name} ({count:,})"
        axes.plot(*drawn.T, linestyle="", zorder=5, label=label, **_MARKS[name])


def _prior_places(graph: Graph, points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Where each prior measures a position, or along an axis that it leaves free, its target."""
    width, axes = points.shape[1], rotation_matrix(graph.measured[edges])
    known = np.einsum("mij,mjk,mik->mi", axes, graph.information[edges, :3, :3], axes)
    stated = known[:, :width] > 1e-9 * known.max(axis=1, keepdims=True)
    return np.where(stated, graph.measured[edges, :width], points[graph.target[edges]])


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
