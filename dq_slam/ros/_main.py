"""Run the node until a signal ends it."""

from __future__ import annotations

import logging
import os
import signal
import sys
import threading
from collections.abc import Sequence

from rclpy.executors import SingleThreadedExecutor

from dq_slam.graph import GraphError
from dq_slam.ros._context import ros_node
from dq_slam.ros._logging import forward_logs
from dq_slam.ros._node import Server

_log = logging.getLogger("dq_slam")
# The executor gives up the GIL several times a callback, and may wait this long for it each time.
_SWITCH_INTERVAL = 0.001


def main(ros_args: Sequence[str] | None = None) -> int:
    """Return the exit code: 0 after Ctrl-C or SIGTERM, and 1 if the node cannot start."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    sys.setswitchinterval(_SWITCH_INTERVAL)
    ros_args = sys.argv[1:] if ros_args is None else ros_args
    try:
        with ros_node("dq_slam", ros_args) as node:
            forward_logs(node)
            executor = SingleThreadedExecutor(context=node.context)
            executor.add_node(node)
            server = Server(node, ros_args)
            try:
                _spin(executor, stop)
            finally:
                idle = server.close()
            if not idle:  # native code cannot be interrupted, and the journal is safe
                _log.info("leaving a solve unfinished")
                os._exit(0)
    except GraphError as error:
        print(f"dq_slam: error: {error}", file=sys.stderr)
        return 1
    return 0


def _spin(executor: SingleThreadedExecutor, stop: threading.Event) -> None:
    while not stop.is_set() and executor.context.ok():
        try:
            executor.spin_once()
        except RuntimeError as error:  # the middleware's, as when a caller leaves before its reply
            _log.error("%s", error)
