"""The node: three threads, so that neither intake nor TF ever waits for a solve.

executor   takes messages, broadcasts TF, reports   _subscriptions, _tf_broadcaster, _diagnostics
intake     reads messages, keeps the journal        _intake_thread
solver     solves and publishes the map             _solver_thread, _map_publisher
"""

from __future__ import annotations

import gc
import logging
from collections.abc import Sequence
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from dq_slam.ros._diagnostics import Diagnostics
from dq_slam.ros._intake_thread import IntakeThread
from dq_slam.ros._map_publisher import MapPublisher
from dq_slam.ros._parameters import Parameters
from dq_slam.ros._solver_thread import Request, SolverThread
from dq_slam.ros._subscriptions import Subscriptions
from dq_slam.ros._tf_broadcaster import TfBroadcaster

_TEND_PERIOD = 0.1
_MATCH_EVERY = 3  # of those periods
_REPORT_PERIOD = 1.0
_PATIENCE = 1.0  # seconds that a shutdown waits for a solve


class Server:
    """Makes a ROS node into the back end."""

    def __init__(self, node: Node, ros_args: Sequence[str]) -> None:
        self._node, self._tended = node, 0
        parameters = Parameters(node, ros_args)
        self._solver_thread = SolverThread(parameters, MapPublisher(node, parameters.settings))
        self._intake_thread = IntakeThread(parameters, self._solver_thread)
        self._tf_broadcaster = TfBroadcaster(
            node, parameters, self._solver_thread, self._intake_thread
        )
        self._subscriptions = Subscriptions(
            node, parameters.settings, self._intake_thread, self._tf_broadcaster.is_own
        )
        diagnostics = Diagnostics(
            node, parameters, self._subscriptions, self._intake_thread, self._solver_thread
        )

        steady = Clock(clock_type=ClockType.STEADY_TIME)  # these go on while sim time stands still
        node.create_timer(_TEND_PERIOD, self._tend, clock=steady)
        node.create_timer(_REPORT_PERIOD, diagnostics.publish, clock=steady)
        calls = ReentrantCallbackGroup()  # a call that waits holds nothing else up
        for name in ("optimize", "save", "reset", "new_run"):
            node.create_service(Trigger, f"~/{name}", self._service(name), callback_group=calls)
        self._tend()
        gc.freeze()  # a full collection would pause TF to look through every imported module
        self._intake_thread.start()
        self._solver_thread.start()
        logging.getLogger("dq_slam").info("ready")

    def close(self) -> bool:
        """Journal all that has arrived, and stop. Return False if a solve still runs."""
        self._subscriptions.drain()
        self._intake_thread.close()
        return self._solver_thread.close(_PATIENCE)

    def _tend(self) -> None:
        self._subscriptions.follow(self._intake_thread.intake.state.robots)
        self._tf_broadcaster.tend()
        self._tended += 1
        if self._tended % _MATCH_EVERY == 0:
            self._subscriptions.match()

    def _service(self, name: str) -> Any:
        async def serve(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            answer = Future(executor=self._node.executor)
            answer.add_done_callback(lambda _: None)  # scheduling it wakes the executor
            self._subscriptions.drain()
            self._intake_thread.ask(Request(name, lambda *result: answer.set_result(result)))
            response.success, response.message = await answer
            return response

        return serve
