"""Read the node's parameters from a file, and find the names that are misspelt."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any

from dq_slam.graph import GraphError
from dq_slam.mapping.model._settings import RULES, Settings

_WILDCARDS = "*", "**"
_EXPONENT = re.compile(r"[-+]?[0-9.]*[0-9]\.?[eE][-+]?[0-9]+$")  # a number to ROS, not to PyYAML
_NAMES = *RULES, "use_sim_time", "start_type_description_service", "qos_overrides"
_LETTERS_A_SLIP = 12  # a name has room for one slip of the keys, and one more for so many letters

_Section = tuple[dict[str, Any], bool]  # its parameters, and whether other nodes read them too


def read_settings(path: str | os.PathLike[str] | None) -> Settings:
    """Return what the node `dq_slam`, in any namespace, would take from a file; or the defaults."""
    if path is None:
        return Settings()
    sections = _read(path, "dq_slam")
    try:
        if not sections:
            raise GraphError("expected ros__parameters under dq_slam or /**")
        given = {name: value for own, _ in sections for name, value in own.items()}
        settings = Settings().changed(given)
    except GraphError as error:
        raise GraphError(f"{path}: {error}") from None
    for own, is_shared in sections:
        for warning in misspelt(own, is_shared):
            logging.getLogger("dq_slam").warning("%s: %s", path, warning)
    return settings


def misspelt_in_file(path: str, node: str) -> list[str]:
    """The warnings of `misspelt` for a node with this name."""
    return [warning for section in _read(path, node) for warning in misspelt(*section)]


def misspelt(names: Iterable[object], is_shared: bool) -> Iterator[str]:
    """A warning for each unknown name. Among other nodes' names, only a near miss is a fault."""
    for name in map(str, names):
        if name.partition(".")[0] not in _NAMES:
            slips, nearest = min((_slips(name.lower()[:100], real), real) for real in _NAMES)
            if not is_shared or slips <= 1 + len(nearest) // _LETTERS_A_SLIP:
                yield f"the parameter {name[:100]} is unknown and ignored; the nearest is {nearest}"


def _slips(a: str, b: str) -> int:
    """The fewest letters to add, drop, change or swap, to make one word of the other."""
    rows = [list(range(len(b) + 1))]
    for i, letter in enumerate(a, 1):
        row, above = [i], rows[-1]
        for j, other in enumerate(b, 1):
            row.append(min(above[j] + 1, row[-1] + 1, above[j - 1] + (letter != other)))
            if i > 1 and j > 1 and (letter, a[i - 2]) == (b[j - 2], other):
                row[-1] = min(row[-1], rows[-2][j - 2] + 1)
        rows.append(row)
    return rows[-1][-1]


def _read(path: str | os.PathLike[str], node: str) -> list[_Section]:
    import yaml

    class Loader(yaml.SafeLoader):
        pass

    Loader.add_implicit_resolver("tag:yaml.org,2002:float", _EXPONENT, list("-+.0123456789"))
    try:
        with open(path, "rb") as file:
            return list(_sections(yaml.load(file, Loader), "", node))
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise GraphError(f"{path}: {error}") from None


def _sections(tree: Any, name: str, node: str) -> Iterator[_Section]:
    for key, value in tree.items() if isinstance(tree, dict) else ():
        if key != "ros__parameters":
            yield from _sections(value, str(key), node)
        elif (last := name.rpartition("/")[2]) in (node, *_WILDCARDS) and isinstance(value, dict):
            yield value, last in _WILDCARDS
