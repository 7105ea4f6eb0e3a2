"""Read a pose graph from a file or a bag."""

from __future__ import annotations

import contextlib
import logging
import os
from collections.abc import Callable, Iterator

from dq_slam.graph import Graph, GraphError
from dq_slam.io._atomic import PathLike
from dq_slam.io._bags import Bag, is_bag, replay_recording
from dq_slam.io._conventions import ISAM, check_convention
from dq_slam.io._decoding import Text, decode
from dq_slam.io._dialects import translate
from dq_slam.io._formats._carmen import CarmenLog, is_carmen
from dq_slam.io._formats._open3d import is_json, read_open3d
from dq_slam.io._formats._trajectory import is_trajectory, read_trajectory
from dq_slam.io._reading import read_graph
from dq_slam.io._scanning import Scan, scan
from dq_slam.mapping.model import read_settings

_log = logging.getLogger("dq_slam")


def load(
    path: PathLike, *, convention: str | None = None, params_file: PathLike | None = None
) -> Graph:
    """Read a graph file, a trajectory, a CARMEN laser log or a bag. The content tells which.

    Args:
        path: The file, which may be compressed, or a bag's folder.
        convention: How 3D g2o lines state rotation information: over half angles ("g2o") or in
            radians ("gtsam"). By default what a file from `save` says, or else "g2o". With
            "isam", that program's tags hold a square-root information.
        params_file: For a bag or a log, the parameters of the node that it is to be read as.

    Raises:
        GraphError: The content is malformed. The message has the file, the line and the cause.
        OSError: The file cannot be opened.
    """
    source = open_input(path, convention, params_file)
    return source if isinstance(source, Graph) else replay_recording(source).graph


def open_input(
    path: PathLike, convention: str | None, params_file: PathLike | None
) -> Graph | Bag | CarmenLog:
    """Read a graph, or open a recording from which the node would make one."""
    if convention is not None:
        check_convention(convention, ISAM)
    if is_bag(path):
        return Bag(path, read_settings(params_file))
    with _naming(path):
        text = _decoded(path)
        if not is_carmen(text):
            if params_file is not None:
                _log.warning(
                    "%s: this is no bag, so %s has no effect", path, os.fspath(params_file)
                )
            return _parsed(path, text, convention, None)
    settings = read_settings(params_file)
    with _naming(path):
        return CarmenLog(os.fspath(path), text, settings)


def read_file(path: PathLike, convention: str | None, change: Callable[[Scan], Scan]) -> Graph:
    """Read a graph file, with a change to its lines."""
    with _naming(path):
        return _parsed(path, _decoded(path), convention, change)


def _decoded(path: PathLike) -> Text:
    if os.path.isdir(path):
        raise GraphError("expected a graph file or a bag, got a folder that holds no bag")
    with open(path, "rb") as file:
        return decode(file)


def _parsed(
    path: PathLike, text: Text, convention: str | None, change: Callable[[Scan], Scan] | None
) -> Graph:
    warnings = list[str]()
    if not change and is_json(text):
        graph = read_open3d(text)
    elif not change and is_trajectory(text):
        graph = read_trajectory(text, warnings)
    else:
        lines = scan(text)
        convention = convention or lines.convention
        lines = translate(lines, convention, warnings)
        graph = read_graph(change(lines) if change else lines, convention or "g2o", warnings)
    for warning in warnings:
        _log.warning("%s: %s", os.fspath(path), warning)
    return graph


@contextlib.contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    try:
        yield
    except GraphError as error:
        raise GraphError(f"{os.fspath(path)}: {error}") from None
