"""Edges that name an end by its stamp, such as `@12.5`, under `keyframes_from_odom`."""

from __future__ import annotations

import contextlib
from collections import deque

from dq_slam.graph import GraphError
from dq_slam.mapping.intake._admission import describe
from dq_slam.mapping.intake._drops import Drop
from dq_slam.mapping.intake._state import IntakeState
from dq_slam.mapping.model import Edge, Settings, edge_faults, named_stamp

_MAX_WAITING = 10_000


class EdgesByStamp:
    """Holds each such edge until the odometry has reached its stamps, and then gives it keys."""

    def __init__(self, state: IntakeState, drop: Drop) -> None:
        self._state, self._drop = state, drop
        self._waiting: deque[Edge] = deque()

    def __len__(self) -> int:
        return len(self._waiting)

    def receive(self, edge: Edge, settings: Settings) -> list[Edge]:
        """Take any edge, and return those that need not wait."""
        robots = {named[0] for named in map(named_stamp, edge[:2]) if named}
        if not robots or not settings.makes_keyframes:
            return [edge]
        if not robots <= {*(settings.robots or ("",))}:
            cause = "it names a stamp of a robot that is not in the parameter robots"
            self._drop(describe(edge), cause)
        elif fault := edge_faults([edge], settings.map_frame).get(0):  # else it would make poses
            self._drop(describe(edge), fault)
        else:
            return self._resolve(edge, settings)
        return []

    def release(self, settings: Settings) -> list[Edge]:
        """Return the edges that the odometry has now reached."""
        waiting, self._waiting = self._waiting, deque()
        return [each for edge in waiting for each in self._resolve(edge, settings)]

    def key(self, name: str, settings: Settings) -> str:
        """The key that a name stands for, if it is a stamp that the odometry has."""
        named = named_stamp(name)
        robot = named and self._state.robots.get(named[0])
        if named and robot and robot.keyframer:
            with contextlib.suppress(GraphError):
                return robot.keyframer.pose_at(named[1], settings)[0]
        return name

    def _resolve(self, edge: Edge, settings: Settings) -> list[Edge]:
        ends, robots = [named_stamp(edge.source), named_stamp(edge.target)], self._state.robots
        if any(robots[end[0]].history.is_ahead(end[1]) for end in ends if end):
            self._waiting.append(edge)
            if len(self._waiting) > _MAX_WAITING:
                self._drop(
                    describe(self._waiting.popleft()), "the odometry never reached its stamp"
                )
            return []
        keys, times, odometry = [edge.source, edge.target], list(edge.times), list[Edge]()
        try:
            for side, end in enumerate(ends):
                if end and (keyframer := robots[end[0]].keyframer):
                    keys[side], steps = keyframer.pose_at(end[1], settings)
                    times[side], odometry = end[1], odometry + steps
        except GraphError as error:
            self._drop(describe(edge), str(error))
            return []
        # The odometry comes first, so that it brings the new poses and the edge closes the cycle.
        keyed = edge._replace(source=keys[0], target=keys[1], times=(times[0], times[1]))
        return [*self._state.index.unseen(odometry), keyed]
