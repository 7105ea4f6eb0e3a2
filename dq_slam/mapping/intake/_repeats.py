"""Give an edge and its repeats one digest, and any other edge another.

Journals hold the digests, so what `digests` makes of an edge cannot change. Where that is too fine
or too coarse, it is mended here.
"""

from __future__ import annotations

import hashlib
from collections import OrderedDict

from dq_slam.mapping.model import DIGEST_SIZE, Edge, NewRun, digests, robot_of

_REMEMBERED = 20_000  # readings, within which two sensors' readings of one stamp arrive


class Repeats:
    """`known` are the digests of the accepted edges, to which this adds other names of them.

    Attributes:
        runs: How many new runs have begun, of any robots.
    """

    def __init__(self, known: set[bytes], map_frame: str) -> None:
        self._known, self._map_frame, self.runs = known, map_frame, 0
        self._began: dict[str, int] = {}  # what `runs` became with each robot's present run
        self._sensors: OrderedDict[bytes, str] = OrderedDict()  # that first had each digest

    def new_run(self, run: NewRun) -> None:
        """Count a run."""
        self.runs += 1
        self._began.update(dict.fromkeys(run.starts, self.runs))

    def digests(self, edges: list[Edge]) -> list[bytes]:
        """The digest of each edge."""
        names = list(map(self._of_its_sensor, digests(edges, self.runs), edges))
        # An edge with no stamp has the fleet's count of runs, so another robot's run renames it.
        rows = [k for k, edge in enumerate(edges) if not edge.stamp and names[k] not in self._known]
        for runs in reversed(range(self.runs)):
            if not (rows := [row for row in rows if self._first_run(edges[row]) <= runs]):
                break
            earlier = zip(rows, digests([edges[row] for row in rows], runs), strict=True)
            self._known.update([names[row] for row, name in earlier if name in self._known])
        return names

    def _first_run(self, edge: Edge) -> int:
        ends = [key for key in edge[:2] if key != self._map_frame]
        return max(self._began.get(robot_of(key), 0) for key in ends)

    def _of_its_sensor(self, name: bytes, edge: Edge) -> bytes:
        """The first sensor to have a reading under some stamp gets the plain digest."""
        if edge.sensor and name not in self._known:
            self._sensors.setdefault(name, edge.sensor)
            if len(self._sensors) > _REMEMBERED:
                self._sensors.popitem(last=False)
        if self._sensors.get(name, edge.sensor) == edge.sensor:
            return name
        return hashlib.blake2b(name + edge.sensor.encode(), digest_size=DIGEST_SIZE).digest()
