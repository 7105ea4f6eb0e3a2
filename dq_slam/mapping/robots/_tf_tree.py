"""The robots' TF trees, as other nodes broadcast them."""

from __future__ import annotations

from dataclasses import dataclass, field

from dq_slam.mapping.model import IDENTITY, SECOND, Floats, chain, inverse, is_near
from dq_slam.mapping.robots._history import PoseBuffer

_MAX_FRAMES = 2000
_HISTORY = 4000  # poses of a moving frame, after which the older ones thin out
_SAME = 1e-6  # metres and radians


@dataclass
class _Link:
    """A frame's pose in its parent."""

    parent: str
    static: bool
    heard: float = 0.0  # the intake's clock
    moves: bool = False
    buffer: PoseBuffer = field(default_factory=lambda: PoseBuffer(_HISTORY))


class TfTree:
    """Finds one frame in another, through any chain. The map frame joins no chain."""

    def __init__(self, map_frame: str) -> None:
        self._map_frame = map_frame
        self._links: dict[str, _Link] = {}

    def add(
        self, parent: str, child: str, stamp: int, pose: Floats, static: bool, clock: float
    ) -> None:
        """Take a good transform."""
        link = self._links.get(child)
        if link is None and len(self._links) >= _MAX_FRAMES:
            return
        if link is None or static or (link.parent, link.static) != (parent, static):
            link = self._links[child] = _Link(parent, static)
        link.heard, buffer = clock, link.buffer
        if buffer.stamps:
            link.moves = link.moves or not is_near(buffer.pose(0), pose, _SAME, _SAME)
            if stamp < buffer.stamps[-1] - SECOND // 10:  # the clock went back
                buffer.clear()
            elif stamp <= buffer.stamps[-1]:
                return
        buffer.add(stamp, pose)

    def parent(self, frame: str, since: float) -> str | None:
        """The parent that another node gives a frame: statically, or lately by the clock."""
        link = self._links.get(frame)
        return link.parent if link and (link.static or link.heard >= since) else None

    def path(self, frame: str, child: str) -> tuple[list[str], list[str]] | None:
        """The frames from each of two up to their common ancestor, without it; or None."""
        first, second = self._ancestors(frame), self._ancestors(child)
        common = next((name for name in first if name in second), None)
        if common is None:
            return None
        return first[: first.index(common)], second[: second.index(common)]

    def pose(self, frame: str, child: str, stamp: int, exact: bool = True) -> Floats | None:
        """The pose of `child` in `frame`, or None if no chain joins them.

        If `exact`, it is None too while a link that moves has no pose on each side of the stamp.
        """
        path = self.path(frame, child)
        if path is None:
            return None
        poses = []
        for names in path:
            pose = IDENTITY
            for link in map(self._links.__getitem__, names):
                stamps = link.buffer.stamps
                if exact and link.moves and not stamps[0] <= stamp <= stamps[-1]:
                    return None
                pose = chain(link.buffer.at(stamp), pose)
            poses.append(pose)
        return chain(inverse(poses[0]), poses[1])

    def _ancestors(self, frame: str) -> list[str]:
        names = [frame]
        while link := self._links.get(names[-1]):
            if link.parent == self._map_frame or link.parent in names:
                break
            names.append(link.parent)
        return names
