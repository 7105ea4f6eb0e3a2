"""Send the library's log to the node's."""

from __future__ import annotations

import logging
import time

from rclpy.node import Node

_QUIET = 10.0  # seconds for which the very same line is not logged again


class _Forwarder(logging.Handler):
    def __init__(self, node: Node) -> None:
        super().__init__()
        self._logger = node.get_logger()
        self._recent: dict[str, float] = {}

    def emit(self, record: logging.LogRecord) -> None:
        text, now = self.format(record), time.monotonic()
        self._recent = {line: at for line, at in self._recent.items() if now - at < _QUIET}
        if text in self._recent:
            return
        self._recent[text] = now
        # rclpy ties a severity to each line of code.
        if record.levelno >= logging.ERROR:
            self._logger.error(text)
        elif record.levelno >= logging.WARNING:
            self._logger.warning(text)
        else:
            self._logger.info(text)


def forward_logs(node: Node) -> None:
    """Make the node's logger the only place where the library's log goes."""
    log = logging.getLogger("dq_slam")
    log.handlers, log.propagate = [_Forwarder(node)], False
    log.setLevel(logging.INFO)
