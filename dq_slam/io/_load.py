"""Read a pose graph from a file or a bag."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable

from dq_slam.graph import Graph, GraphError
from dq_slam.io._atomic import PathLike
from dq_slam.io._bag import is_bag, read_bag
from dq_slam.io._conventions import ISAM, check_convention
from dq_slam.io._decoding import decode
from dq_slam.io._dialects import translate
from dq_slam.io._reading import read_graph
from dq_slam.io._scanning import Scan, scan

_log = logging.getLogger("dq_slam")


def load(
    path: PathLike, *, convention: str | None = None, params_file: PathLike | None = None
) -> Graph:
    """Read a g2o, TORO or iSAM file, or a bag. The content tells which, as docs/files.md says.

    Args:
        path: The file, which may be compressed, or a bag's folder.
        convention: How 3D g2o lines state rotation information: over half angles ("g2o") or in
            radians ("gtsam"). By default what a file from `save` says, or else "g2o". With
            "isam", that program's tags hold a square-root information.
        params_file: For a bag, the parameters of the node that it is to be read as.

    Raises:
        GraphError: The content is malformed. The message has the file, the line and the cause.
        OSError: The file cannot be opened.
    """
    if convention is not None:
        check_convention(convention, ISAM)
    if is_bag(path):
        return read_bag(path, params_file)
    if params_file is not None:
        _log.warning("%s: this is no bag, so %s has no effect", path, os.fspath(params_file))
    return read_file(path, convention)


def read_file(
    path: PathLike, convention: str | None, change: Callable[[Scan], Scan] = lambda lines: lines
) -> Graph:
    """Read a file that is no bag, with a change to its lines."""
    name, warnings = os.fspath(path), list[str]()
    if os.path.isdir(path):
        raise GraphError(f"{name}: expected a graph file or a bag, got a folder that holds no bag")
    try:
        with open(path, "rb") as file:
            lines = scan(decode(file))
        convention = convention or lines.convention
        lines = change(translate(lines, convention, warnings))
        graph = read_graph(lines, convention or "g2o", warnings)
    except GraphError as error:
        raise GraphError(f"{name}: {error}") from None
    for warning in warnings:
        _log.warning("%s: %s", name, warning)
    return graph
