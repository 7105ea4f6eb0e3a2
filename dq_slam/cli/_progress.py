"""One line that says what long work is doing. It shows on a terminal only."""

from __future__ import annotations

import os
import sys
import threading
import time

_PERIOD = 0.25  # seconds; work that is done sooner shows nothing
_WIDTH = 30  # of a bar


class Progress:
    """A context in which the line is kept up to date. Call it with the stage that has begun."""

    def __init__(self, stage: str) -> None:
        self._stage = stage
        self._done = threading.Event()
        self._painter = threading.Thread(target=self._paint, daemon=True)

    def __call__(self, stage: str, iteration: int = 0) -> None:
        self._stage = f"{stage}, iteration {iteration}" if iteration else stage

    def bar(self, stage: str, share: float) -> None:
        """Show how much of a stage is done."""
        self._stage = f"{stage} [{'#' * int(_WIDTH * share):<{_WIDTH}}] {share:.0%}"

    def __enter__(self) -> Progress:
        if sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            self._painter.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        if self._painter.is_alive():
            self._painter.join()

    def _paint(self) -> None:
        start = time.monotonic()
        while not self._done.wait(_PERIOD):
            line = f"{time.monotonic() - start:5.1f} s  {self._stage}"
            print(f"\r\033[K{line}", end="", file=sys.stderr, flush=True)
        print("\r\033[K", end="", file=sys.stderr, flush=True)
