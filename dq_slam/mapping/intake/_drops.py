"""Count what is dropped, by its cause."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable

_log = logging.getLogger("dq_slam")
Drop = Callable[[str, str], None]  # is told what is dropped, and why
_MAX_CAUSES = 1000  # a cause may name a frame, and there is no bound on those


class DropCounter:
    """Counts dropped messages. One thread writes it, and any may read `total` and `latest`.

    Attributes:
        latest: The few most recent causes, each with the intake's clock at its last time.
    """

    def __init__(self) -> None:
        self.total = 0
        self.latest: dict[str, float] = {}
        self._counts: Counter[str] = Counter()

    def drop(self, what: str, cause: str, clock: float) -> None:
        """Count one, and log the 1st, 2nd, 4th, ... of each cause."""
        known = cause in self._counts or len(self._counts) < _MAX_CAUSES
        self._counts[counted := cause if known else ""] += 1
        others = [each for each in self.latest.items() if each[0] != cause]
        self.total, self.latest = self.total + 1, dict([*others[-9:], (cause, clock)])
        if self._counts[counted].bit_count() == 1:
            _log.warning(
                f"dropped %s: {cause.replace('%', '%%')} (%d so far)", what, self._counts[counted]
            )
