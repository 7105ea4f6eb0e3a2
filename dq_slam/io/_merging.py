"""Join two runs whose ids overlap, by edges from the one to the other."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dq_slam.graph import (
    MAP,
    Graph,
    GraphError,
    details,
    finish_graph,
    hold_in_plane,
    is_tag,
    select_edges,
    vertex_keys,
    with_details,
)
from dq_slam.io._atomic import PathLike
from dq_slam.io._datums import in_datum, placing, warn_of_two_frames
from dq_slam.io._decoding import LineError
from dq_slam.io._load import read_file
from dq_slam.io._scanning import Scan

_log = logging.getLogger("dq_slam")
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


class Merged(NamedTuple):
    """The edges are the first run's, then the second's, then the links."""

    graph: Graph
    keys: dict[str, str]  # the new key of each of the second run's
    rule: str  # the same in a sentence


def merge(first: Graph, second: Graph | None, links: PathLike, convention: str | None) -> Merged:
    """The first run keeps its keys and its frame. With no second run, the links close its loops."""
    targets, rule = {key: key for key in first.keys}, ""
    if second is None:
        second = replace(select_edges(first, np.arange(0)), keys=[], landmarks=())
        second, keys = with_details(second, stamps=None, fixed=np.arange(0)), {}
    elif first.planar != second.planar:
        raise GraphError("expected both runs in 2D, or both in 3D")
    else:
        rename, rule = _renaming(vertex_keys(first), vertex_keys(second))
        targets = keys = {key: rename(key) for key in vertex_keys(second)}
    runs = "AB" if keys else "AA"
    between = read_file(links, convention, partial(_as_links, set(first.keys), targets, runs))
    if first.planar and not between.planar:
        raise GraphError(f"{links}: expected 2D edges, as the runs have")
    if between.planar and not first.planar:
        between = replace(between, information=hold_in_plane(between.information))
    datum = details(first).datum
    if datum and details(second).datum:
        second = in_datum(second, datum)
    elif keys:
        second, old = _without_its_frame(second), {new: key for key, new in keys.items()}
        pairs = zip(between.source, between.target, strict=True)
        ends = [(between.keys[a], old[between.keys[b]]) for a, b in pairs]
        warn_of_two_frames(first, second, ends, between)
        datum = datum or (
            None if placing(first).any() or not placing(second).any() else details(second).datum
        )
    poses = [*first.keys, *map(keys.__getitem__, second.keys)]
    landmarks = (*first.landmarks, *map(keys.__getitem__, second.landmarks))
    index = {key: row for row, key in enumerate([*poses, *landmarks])}
    parts = [
        (first, vertex_keys(first)),
        (second, list(keys.values())),
        (between, vertex_keys(between)),
    ]
    rows = [np.array([*map(index.__getitem__, names), MAP], np.int32) for _, names in parts]
    graphs = [graph for graph, _ in parts]

    def joined(name: str, *shape: int, dtype: type = float) -> np.ndarray | None:
        arrays = [getattr(details(graph), name) for graph in graphs]
        if all(array is None for array in arrays):
            return None
        zeros: list[np.ndarray] = [np.zeros((len(each.source), *shape), dtype) for each in graphs]
        return np.concatenate([z if a is None else a for a, z in zip(arrays, zeros, strict=True)])

    vertices, given = None, details(first)
    if given.vertices is not None:
        vertices = np.full((len(index), 7), np.nan)
        vertices[rows[0][:MAP]] = given.vertices
    graph = Graph(
        keys=poses,
        source=np.concatenate([r[g.source] for r, g in zip(rows, graphs, strict=True)]),
        target=np.concatenate([r[g.target] for r, g in zip(rows, graphs, strict=True)]),
        measured=np.concatenate([graph.measured for graph in graphs]),
        information=np.concatenate([graph.information for graph in graphs]),
        planar=first.planar,
        landmarks=landmarks,
    )
    graph = with_details(
        graph,
        lever_arms=joined("lever_arms", 3),
        free_axes=joined("free_axes", 3),
        correlations=joined("correlations", 2),
        states=joined("states", dtype=np.int8),
        stated_classes=joined("stated_classes", dtype=np.int8),
        vertices=vertices,
        fixed=rows[0][given.fixed],
        datum=datum,
    )
    graph = finish_graph(graph)
    row = {key: number for number, key in enumerate(graph.keys)}
    stamps = np.full(len(poses), np.nan)
    for run, names in parts[:2]:
        if (own := details(run).stamps) is not None:
            stamps[[row[key] for key in names[: len(run.keys)]]] = own
    known = None if np.isnan(stamps[~is_tag(graph)]).any() else stamps
    graph = with_details(graph, first=row[first.keys[given.first]], stamps=known)
    return Merged(graph, keys, rule)


def _renaming(first: list[str], second: list[str]) -> tuple[Callable[[str], str], str]:
    """Ids move past the first run's by a power of ten, so that the old one can still be read."""
    if all(map(_INTEGER.fullmatch, second)):
        highest = max((int(key) for key in first if _INTEGER.fullmatch(key)), default=0)
        offset = 10 ** len(str(max(highest + 1 - min(0, *map(int, second)), *map(int, second))))
        if not {str(int(key) + offset) for key in second} & {*first}:
            return lambda key: str(int(key) + offset), f"id i of B is now i + {offset}"
    prefix = "b:"
    while any(key.startswith(prefix) for key in first):
        prefix = "b" + prefix
    return lambda key: prefix + key, f"key k of B is now {prefix}k"


def _as_links(sources: set[str], targets: dict[str, str], runs: str, scan: Scan) -> Scan:
    """Give each edge's second id the key that it has in the second run. Vertices say nothing."""
    blocks, count = scan.having("offset"), len(scan.names)
    for block in scan.having("edge"):
        if block.layout.ids != 2 or block.layout.point:
            raise LineError(
                block.lines[0],
                f"{block.tag}: expected an edge from a pose of A to one of {runs[1]}",
            )
        for line, ends in zip(block.lines.tolist(), block.ids.tolist(), strict=True):
            for end, known, run in zip(ends, (sources, targets), runs, strict=True):
                if scan.names[end] not in known:
                    raise LineError(
                        line, f"{block.tag}: {run} has no pose with the id {scan.names[end]}"
                    )
        blocks.append(block._replace(ids=block.ids + np.array([0, count])))
    return scan._replace(blocks=blocks, names=scan.names + [targets.get(k, k) for k in scan.names])


def _without_its_frame(run: Graph) -> Graph:
    """Fixed poses and a lone prior only say where its frame is. More priors are of the world."""
    lone = np.count_nonzero(placing(run)) == 1
    if lone or len(details(run).fixed):
        _log.warning(
            "B's %s left out, since the links place it",
            "lone prior is" if lone else "FIX lines are",
        )
    return select_edges(run, ~placing(run)) if lone else run
