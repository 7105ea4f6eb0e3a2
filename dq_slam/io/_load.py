"""Read a pose graph from a file or a bag."""

from __future__ import annotations

import logging
import os
from pathlib import Path

from dq_slam.graph import Graph, GraphError
from dq_slam.io._atomic import PathLike
from dq_slam.io._bag import is_bag, read_bag
from dq_slam.io._conventions import check_convention
from dq_slam.io._decoding import decode
from dq_slam.io._reading import read_graph
from dq_slam.io._scanning import scan

_log = logging.getLogger("dq_slam")


def load(
    path: PathLike, *, convention: str | None = None, params_file: PathLike | None = None
) -> Graph:
    """Read a g2o or TORO file, or a bag. The content tells which; docs/files.md has the details.

    Args:
        path: The file, which may be compressed, or a bag's folder.
        convention: How 3D g2o lines state rotation information: over half angles ("g2o") or in
            radians ("gtsam"). By default what a file from `save` says, or else "g2o".
        params_file: For a bag, the parameters of the node that it is to be read as.

    Raises:
        GraphError: The content is malformed. The message has the file, the line and the cause.
        OSError: The file cannot be opened.
    """
    if convention is not None:
        check_convention(convention)
    if is_bag(path):
        return read_bag(path, params_file)
    name = os.fspath(path)
    if os.path.isdir(path):
        raise GraphError(f"{name}: expected a graph file or a bag, got a folder that holds no bag")
    warnings: list[str] = []
    try:
        lines = scan(decode(Path(path).read_bytes()))
        graph = read_graph(lines, convention or lines.convention or "g2o", warnings)
    except GraphError as error:
        raise GraphError(f"{name}: {error}") from None
    if params_file is not None:
        warnings.append(f"this is no bag, so {os.fspath(params_file)} has no effect")
    for warning in warnings:
        _log.warning("%s: %s", name, warning)
    return graph
