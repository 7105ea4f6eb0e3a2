"""Read a ROS parameter file with no ROS."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from typing import Any

from dq_slam.graph import GraphError
from dq_slam.mapping._settings import Settings

_OUR_NAMES = ("dq_slam", "*", "**")
_EXPONENT = re.compile(r"[-+]?[0-9.]*[0-9]\.?[eE][-+]?[0-9]+$")  # a number to ROS, not to PyYAML


def read_settings(path: str | os.PathLike[str] | None) -> Settings:
    """Return what the node `dq_slam`, in any namespace, would take from a file; or the defaults."""
    if path is None:
        return Settings()
    import yaml

    class Loader(yaml.SafeLoader):
        pass

    Loader.add_implicit_resolver("tag:yaml.org,2002:float", _EXPONENT, list("-+.0123456789"))
    try:
        with open(path, "rb") as file:
            sections = list(_sections(yaml.load(file, Loader), ""))
        if not sections:
            raise GraphError("expected ros__parameters under dq_slam or /**")
        return Settings().changed({name: value for own in sections for name, value in own.items()})
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise GraphError(f"{path}: {error}") from None


def _sections(tree: Any, name: str) -> Iterator[dict[str, Any]]:
    for key, value in tree.items() if isinstance(tree, dict) else ():
        if key != "ros__parameters":
            yield from _sections(value, str(key))
        elif name.rpartition("/")[2] in _OUR_NAMES and isinstance(value, dict):
            yield value
