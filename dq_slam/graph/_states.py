"""Remove edges and trust them, by their ids."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from dq_slam.graph._classes import EdgeState
from dq_slam.graph._graph import MAP, Graph, vertex_keys
from dq_slam.graph._validation import GraphError


def changed_states(states: np.ndarray, ids: Iterable[int], state: EdgeState) -> np.ndarray:
    """A copy of (m,) states with a new one for some ids, or a GraphError that names a wrong id."""
    if isinstance(ids, np.ndarray | np.generic):
        ids = ids.tolist()
    listed = list(ids) if isinstance(ids, Iterable) and not isinstance(ids, str | bytes) else [ids]
    for given in listed:
        if isinstance(given, bool) or not isinstance(given, int | np.integer):
            raise GraphError(f"ids: an edge's id is an integer, got {given!r}")
        if not 0 <= given < len(states):
            known = f"ids are 0 to {len(states) - 1}" if len(states) else "there are no edges"
            raise GraphError(f"no edge has the id {given}: {known}")
        if state != EdgeState.REMOVED and states[given] == EdgeState.REMOVED:
            raise GraphError(f"edge {given} has been removed, so it cannot be trusted")
    states = states.copy()
    states[np.array(listed, dtype=np.intp)] = state
    return states


def with_state(graph: Graph, ids: Iterable[int], state: EdgeState) -> Graph:
    """The same graph with some edges removed or trusted."""
    states = np.zeros(len(graph.source), np.int8) if graph._states is None else graph._states
    return replace(graph, _states=changed_states(states, ids, state))


def edges_between(graph: Graph, first: str, second: str, map_frame: str = "map") -> np.ndarray:
    """The ids of the edges between two keys, in either direction; or a GraphError if none is."""
    names, ends = vertex_keys(graph), []
    for key in first, second:
        if key not in names and key != map_frame:
            raise GraphError(f"no pose or landmark has the key {key!r}")
        ends.append(names.index(key) if key in names else MAP)
    ids = np.flatnonzero(np.isin(graph.source, ends) & np.isin(graph.target, ends))
    if not len(ids):
        raise GraphError(f"no edge joins {first!r} and {second!r}")
    return ids
