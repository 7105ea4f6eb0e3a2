"""Decide which of the edges that are heard count: good ones, once each."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Iterable

from dq_slam.graph import GraphError
from dq_slam.mapping._batches import EdgeBatch, accept, digests, faults
from dq_slam.mapping._keyframer import Keyframer, Sample, named_stamp
from dq_slam.mapping._messages import Edge
from dq_slam.mapping._settings import Settings

_log = logging.getLogger("dq_slam")
_EDGES_AT_ONCE = 2048  # keeps each NumPy call, and so each hold of the GIL, short
MAX_WAITING = 10_000


class Intake:
    """Hears messages, and hands out the new edges that they held."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.counts: Counter[str] = Counter()  # accepted, repeated, dropped, repaired
        self.waiting: list[Edge] = []  # closures that name a stamp ahead of the odometry
        self._heard: list[Edge] = []
        self._samples: list[Sample] = []
        self._seen: set[bytes] = set()
        robots = (settings.robots or ("",)) if settings.keyframes_from_odom else ()
        self._keyframers = {robot: Keyframer(robot) for robot in robots}

    def hear(self, read: Callable[[bytes], list[Edge]], data: bytes, now: int) -> int:
        """Take one serialised message. Return its latest stamp, or 0 if it has none."""
        try:
            edges = read(data)
        except GraphError as error:
            self._drop("a message", str(error))
            return 0
        latest = 0
        for edge in edges:
            latest = max(latest, *edge.times)
            if min(edge.times) <= 0:
                edge = edge._replace(times=(now, now))
            if self._keyframers and (named_stamp(edge.source) or named_stamp(edge.target)):
                self._wait(edge)
            else:
                self._heard.append(edge)
        return latest

    def hear_odometry(self, sample: Sample) -> None:
        """Take one good odometry pose, if keyframes are made for its robot."""
        keyframer = self._keyframers.get(sample.robot)
        if keyframer is None:
            return
        marked = keyframer.mark(sample, self.settings)
        if marked is not None:
            edges, samples = keyframer.add(marked, self.settings)
            self._heard += edges
            self._samples += samples

    def is_full(self) -> bool:
        """Whether enough edges have been heard that it is time to `take` them."""
        return len(self._heard) >= _EDGES_AT_ONCE

    def take(self) -> tuple[list[EdgeBatch], list[Sample]]:
        """Return the edges that are new since the last call, and the odometry worth keeping."""
        self.waiting = [edge for edge in self.waiting if not self._release(edge)]
        heard, samples, self._heard, self._samples = self._heard, self._samples, [], []
        starts = range(0, len(heard), _EDGES_AT_ONCE)
        batches = [self._screen(heard[start : start + _EDGES_AT_ONCE]) for start in starts]
        return [batch for batch in batches if batch is not None], samples

    def restore(self, batches: Iterable[EdgeBatch], samples: Iterable[Sample]) -> None:
        """Resume from what `take` once returned. An edge that was not stored is made again."""
        for batch in batches:
            self._seen.update(batch.digests)
            self.counts["accepted"] += len(batch.digests)
        edges = []
        for sample in samples:
            if sample.robot in self._keyframers:
                edges += self._keyframers[sample.robot].add(sample, self.settings)[0]
        named = zip(edges, digests(edges), strict=True)
        self._heard += [edge for edge, name in named if name not in self._seen]

    def _screen(self, heard: list[Edge]) -> EdgeBatch | None:
        named = zip(heard, digests(heard), strict=True)
        unseen = [(edge, name) for edge, name in named if name not in self._seen]
        bad = faults([edge for edge, _ in unseen], self.settings.map_frame) if unseen else {}
        fresh: dict[bytes, Edge] = {}
        for row, (edge, name) in enumerate(unseen):
            if row in bad:
                self._drop(_describe(edge), bad[row])
            else:
                fresh.setdefault(name, edge)
        self.counts["repeated"] += len(heard) - len(bad) - len(fresh)
        if not fresh:
            return None
        batch, repairs = accept(list(fresh.values()), list(fresh), self.settings)
        if repairs and not self.counts["repaired"]:
            _log.warning(
                "repaired %d edge matrices that were not positive definite; "
                "any more are only counted",
                repairs,
            )
        self._seen.update(fresh)
        self.counts.update(accepted=len(fresh), repaired=repairs)
        return batch

    def _wait(self, edge: Edge) -> None:
        robots = {named[0] for named in map(named_stamp, edge[:2]) if named}
        cause = faults([edge], self.settings.map_frame).get(0)
        if not robots <= self._keyframers.keys():
            cause = "it names a stamp of a robot that is not in the parameter robots"
        if cause:
            self._drop(_describe(edge), cause)
        elif not self._release(edge):
            self.waiting.append(edge)
            if len(self.waiting) > MAX_WAITING:
                self._drop(_describe(self.waiting.pop(0)), "the odometry never reached its stamp")

    def _release(self, edge: Edge) -> bool:
        """Turn an edge's stamps into keys and pass it on, unless it has to wait."""
        ends = [named_stamp(edge.source), named_stamp(edge.target)]
        if not all(self._keyframers[end[0]].reaches(end[1]) for end in ends if end):
            return False
        keys, times, ties = [edge.source, edge.target], list(edge.times), []
        try:
            for side, end in enumerate(ends):
                if end:
                    robot, times[side] = end
                    keys[side], tie = self._keyframers[robot].pose_at(times[side], self.settings)
                    ties += tie
        except GraphError as error:
            self._drop(_describe(edge), str(error))
            return True
        # The ties come first, so that they bring the new poses and the closure closes the cycle.
        named = zip(ties, digests(ties), strict=True)
        self._heard += [tie for tie, name in named if name not in self._seen]
        self._heard.append(
            edge._replace(source=keys[0], target=keys[1], times=(times[0], times[1]))
        )
        return True

    def _drop(self, what: str, cause: str) -> None:
        self.counts["dropped"] += 1
        self.counts[cause] += 1
        if self.counts[cause].bit_count() == 1:  # the 1st, 2nd, 4th, ... of each cause
            _log.warning(f"dropped %s: {cause} (%d so far)", what, self.counts[cause])


def _describe(edge: Edge) -> str:
    return f"the edge {edge.source[:40]!r} -> {edge.target[:40]!r}"
