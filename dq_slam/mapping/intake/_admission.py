"""Accept the edges that are well formed and new, and notice a front end that has restarted."""

from __future__ import annotations

import logging

from dq_slam.mapping.intake._drops import Drop
from dq_slam.mapping.intake._state import IntakeState
from dq_slam.mapping.model import Edge, Settings, edge_faults, robot_of, to_batch
from dq_slam.mapping.robots import Reuse

_log = logging.getLogger("dq_slam")
EDGES_AT_ONCE = 2048  # keeps each NumPy call, and so each hold of the GIL, short


def admit(edges: list[Edge], state: IntakeState, settings: Settings, drop: Drop) -> None:
    """Record the good, new edges as batches. Count the repeats, and drop the malformed."""
    while edges:
        part, rest = edges[:EDGES_AT_ONCE], edges[EDGES_AT_ONCE:]
        new, next_run = _screen(part, state, settings, drop)
        if new:
            _record_batch(new, state, settings)
        if next_run:
            state.begin_run({robot_of(next_run[0].target): min(next_run[0].times)})
        edges = next_run + rest


def describe(edge: Edge) -> str:
    """An edge's name in the log."""
    return f"the edge {edge.source[:40]!r} -> {edge.target[:40]!r}"


def _screen(
    edges: list[Edge], state: IntakeState, settings: Settings, drop: Drop
) -> tuple[dict[bytes, Edge], list[Edge]]:
    """Return the good, new edges by digest, up to a restart; and all the edges from there on."""
    names, known = state.repeats.digests(edges), state.index.digests
    unseen = [row for row, name in enumerate(names) if name not in known]
    found = edge_faults([edges[row] for row in unseen], settings.map_frame) if unseen else {}
    faults = {unseen[row]: cause for row, cause in found.items()}
    new, keys = dict[bytes, Edge](), set[str]()
    for row, (edge, name) in enumerate(zip(edges, names, strict=True)):
        if row in faults:
            drop(describe(edge), faults[row])
        elif name in known or name in new:
            state.counts["repeated"] += 1
        elif settings.detect_restarts and state.reuse(edge) is Reuse.FROM_THE_START:
            return new, edges[row:]
        else:
            state.note_keyframe(edge, keys)
            new[name] = edge
    return new, []


def _record_batch(edges: dict[bytes, Edge], state: IntakeState, settings: Settings) -> None:
    batch, repairs = to_batch(list(edges.values()), list(edges), settings)
    if repairs and not state.counts["repaired"]:
        text = (
            "repaired %d edge matrices that were not positive definite; any more are only counted"
        )
        _log.warning(text, repairs)
    state.counts["repaired"] += repairs
    state.record(batch)
