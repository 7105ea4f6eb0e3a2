"""The node: three threads, so that neither intake nor TF ever waits for a solve.

executor   takes messages, broadcasts TF, reports     _inputs, _transforms, _diagnostics
intake     reads messages, keeps the journal          _inbox
solver     solves and publishes the map               _worker, _outputs
"""

from __future__ import annotations

import gc
import logging
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from dq_slam.ros._diagnostics import Diagnostics
from dq_slam.ros._inbox import Inbox
from dq_slam.ros._inputs import Inputs
from dq_slam.ros._outputs import Outputs
from dq_slam.ros._parameters import Parameters
from dq_slam.ros._transforms import Transforms
from dq_slam.ros._worker import Request, Worker

_TEND_PERIOD = 0.1
_MATCH_EVERY = 3  # of those periods
_REPORT_PERIOD = 1.0
_PATIENCE = 1.0  # seconds that a shutdown waits for a solve


class Server:
    """Makes a ROS node into the back end."""

    def __init__(self, node: Node) -> None:
        self._node, self._tended = node, 0
        parameters = Parameters(node)
        self._worker = Worker(parameters, Outputs(node, parameters.settings))
        self._inbox = Inbox(parameters, self._worker)
        self._transforms = Transforms(node, parameters, self._worker, self._inbox)
        self._inputs = Inputs(node, parameters.settings, self._inbox, self._transforms.is_own)
        diagnostics = Diagnostics(node, self._inputs, self._inbox, self._worker)

        steady = Clock(clock_type=ClockType.STEADY_TIME)  # these go on while sim time stands still
        node.create_timer(_TEND_PERIOD, self._tend, clock=steady)
        node.create_timer(_REPORT_PERIOD, diagnostics.publish, clock=steady)
        calls = ReentrantCallbackGroup()  # a call that waits holds nothing else up
        for name in ("optimize", "save", "reset", "new_run"):
            node.create_service(Trigger, f"~/{name}", self._service(name), callback_group=calls)
        self._tend()
        gc.freeze()  # a full collection would pause TF to look through every imported module
        self._inbox.start()
        self._worker.start()
        logging.getLogger("dq_slam").info("ready")

    def close(self) -> bool:
        """Journal all that has arrived, and stop. Return False if a solve still runs."""
        self._inputs.drain()
        self._inbox.close()
        return self._worker.close(_PATIENCE)

    def _tend(self) -> None:
        self._inputs.follow(self._inbox.intake.book.robots)
        self._transforms.tend()
        self._tended += 1
        if self._tended % _MATCH_EVERY == 0:
            self._inputs.match()

    def _service(self, name: str) -> Any:
        async def serve(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            answer = Future(executor=self._node.executor)
            answer.add_done_callback(lambda _: None)  # scheduling it wakes the executor
            self._inputs.drain()
            self._inbox.ask(Request(name, lambda *result: answer.set_result(result)))
            response.success, response.message = await answer
            return response

        return serve
