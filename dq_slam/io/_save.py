"""Write a graph or a solution to a file."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from dq_slam.graph import Graph, GraphError, as_rows, details, is_tag
from dq_slam.io import _writers
from dq_slam.io._atomic import PathLike, atomic_write
from dq_slam.io._conventions import check_convention
from dq_slam.io._dead_reckoning import unsolved_vertices
from dq_slam.io._formats._open3d import open3d_lines
from dq_slam.solver import Solution, solved_vertices

FORMATS = ("g2o", "tum", "kitti", "open3d")


def save(
    data: Solution | Graph,
    path: PathLike,
    *,
    format: str | None = None,
    convention: str = "g2o",
    stamps: ArrayLike | None = None,
) -> None:
    """Write a solution, or a graph with its poses as they are before solving, atomically.

    Args:
        data: What to write.
        path: The file. A name that ends in .gz is compressed.
        format: "g2o", "tum", "kitti" or "open3d". By default the one that `path` ends in, with
            .json for the last, or else g2o. A trajectory has no tags.
        convention: How a 3D g2o file states rotation information: "g2o" or "gtsam".
        stamps: (n,) each pose's time in seconds, for TUM. A graph from a bag has its own.

    Raises:
        GraphError: An argument is not one of these.
        OSError: The file cannot be written. What was there before is left as it was.
    """
    check_convention(convention)
    format = format or format_of(path)
    if format not in FORMATS:
        raise GraphError(f"format: expected one of {', '.join(FORMATS)}, got {format!r}")
    if isinstance(data, Solution):
        graph, vertices, rejected = data.graph, solved_vertices(data), data.rejected
    elif isinstance(data, Graph):
        graph, vertices, rejected = data, unsolved_vertices(data), np.empty(0, np.intp)
    else:
        raise GraphError(f"expected a Solution or a Graph to save, got {type(data).__name__}")

    poses = vertices[: len(graph.keys)]
    if format == "g2o":
        chunks = _writers.g2o_lines(graph, vertices, rejected, convention)
    elif format == "open3d":
        chunks = open3d_lines(graph, poses, rejected)
    elif format == "tum":
        times = (
            details(graph).stamps if stamps is None else as_rows(stamps, len(poses), (), "stamps")
        )
        if stamps is not None and times is not None and not np.isfinite(times).all():
            raise GraphError("stamps: expected finite numbers")
        own = ~is_tag(graph)
        keys = list(compress(graph.keys, own))
        chunks = _writers.tum_lines(keys, poses[own], None if times is None else times[own])
    else:
        chunks = _writers.kitti_lines(poses[~is_tag(graph)])
    _write(path, chunks)


def save_trajectory(poses: np.ndarray, seconds: np.ndarray, path: PathLike, format: str) -> None:
    """Write (n, 7) poses that are no graph's, as "tum" or as "kitti"."""
    _write(
        path,
        _writers.tum_lines([], poses, seconds) if format == "tum" else _writers.kitti_lines(poses),
    )


def _write(path: PathLike, chunks: Iterable[bytes]) -> None:
    with atomic_write(path) as file:
        if Path(path).suffix.lower() == ".gz":
            import gzip

            with gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0) as packed:
                packed.writelines(chunks)
        else:
            file.writelines(chunks)


def format_of(path: PathLike) -> str:
    """The format that a name such as out.tum, out.kitti.txt or out.g2o.gz asks for."""
    name = Path(path).name.lower().removesuffix(".gz").removesuffix(".txt")
    suffix = name.rpartition(".")[2]
    return suffix if suffix in FORMATS else "open3d" if suffix == "json" else "g2o"
