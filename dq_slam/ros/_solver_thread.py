"""The solver thread: it solves when something has changed, publishes, and answers requests."""

from __future__ import annotations

import ctypes
import logging
import queue
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

from dq_slam.graph import GraphError
from dq_slam.mapping.model import Event
from dq_slam.mapping.output import MapSolver, Snapshot
from dq_slam.mapping.robots import ScanPose
from dq_slam.ros._map_publisher import MapPublisher
from dq_slam.ros._parameters import Parameters, initial_pose
from dq_slam.ros._saving import save_map

_log = logging.getLogger("dq_slam")
_PERIOD = 0.05  # the most seconds between looks at what is due
_LONG = 0.1  # seconds of work that has taken enough memory to matter


class Request(NamedTuple):
    """A call of a service."""

    name: str  # optimize, save, reset or new_run
    answer: Callable[[bool, str], None]
    remark: str = ""  # what the answer begins with


class SolverThread:
    """Owns the solver. Any thread may call `put` and `ask`, and read the attributes.

    Attributes:
        snapshot: The last result.
        error: Why the last solve failed, or "".
        refusal: The limit that edges have passed, or "".
        resets: How often the map has been reset.
        located: Each robot's newest pose under `localize_only`. The intake thread sets it.
        on_solved: Called after each new snapshot.
    """

    def __init__(self, parameters: Parameters, map_publisher: MapPublisher) -> None:
        self._parameters, self._map_publisher = parameters, map_publisher
        self._solved_with = parameters.settings
        self._map_solver = MapSolver(parameters.settings)
        self.snapshot: Snapshot = self._snapshot()
        self.error = self.refusal = ""
        self.resets = 0
        self.located: dict[str, ScanPose] = {}
        self.on_solved: Callable[[], None] = lambda: None
        self._changed, self._solved_at = False, float("-inf")
        self._queue: queue.SimpleQueue[list[Event] | Request] = queue.SimpleQueue()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="solver", daemon=True)

    @property
    def grid_error(self) -> str:
        """Why the occupancy grid is not drawn, or ""."""
        return self._map_publisher.grid.error if self._map_publisher.grid else ""

    def start(self) -> None:
        """Start the thread."""
        self._thread.start()

    def put(self, events: list[Event]) -> None:
        """Queue the intake's events."""
        self._queue.put(events)

    def ask(self, request: Request) -> None:
        """Queue a request behind them."""
        self._queue.put(request)

    def close(self, patience: float) -> bool:
        """Stop. Return False if a solve still runs after this many seconds."""
        self._closing = True
        self._thread.join(patience)
        return not self._thread.is_alive()

    def _run(self) -> None:
        while not self._closing:
            try:
                start = time.thread_time()
                self._run_once()
                if time.thread_time() - start > _LONG:
                    _give_memory_back()
            except Exception as error:
                self._fail(error)

    def _run_once(self) -> None:
        for _ in range(max(self._queue.qsize(), 1)):
            try:
                item = self._queue.get(timeout=min(self._period() or _PERIOD, _PERIOD))
            except queue.Empty:
                break
            if isinstance(item, Request):
                self._serve(item)
            else:
                self._add(item)
        self._changed |= self._parameters.settings != self._solved_with
        if self._changed and 0 < self._period() <= time.monotonic() - self._solved_at:
            self._solve()
        self._map_publisher.publish_located(self.located)
        self._map_publisher.publish(self.snapshot)

    def _period(self) -> float:
        return self._parameters.settings.optimize_period

    def _add(self, events: list[Event]) -> None:
        for event in events:
            try:
                self._map_solver.apply(event)
                self._changed = True
            except GraphError as error:
                self.refusal = f"edges are refused: {error}"

    def _solve(self) -> None:
        self._changed, self._solved_at = False, time.monotonic()
        self._solved_with = self._parameters.settings
        self.snapshot, self.error = self._snapshot(), ""
        self.on_solved()

    def _snapshot(self) -> Snapshot:
        settings = self._solved_with
        return self._map_solver.solve(settings, initial_pose(settings.initial_pose))

    def _serve(self, request: Request) -> None:
        try:
            if request.name == "reset":
                self._map_solver, self.refusal = MapSolver(self._parameters.settings), ""
            self._solve()
            self.resets += request.name == "reset"
            self._map_publisher.publish(self.snapshot, at_once=True)
        except Exception as error:
            self._fail(error)
            request.answer(False, self.error)
            return
        if request.name == "save":
            request.answer(
                *save_map(self.snapshot, self._map_publisher.grid, self._parameters.settings)
            )
            return
        solution = self.snapshot.solution
        size = f"{self.snapshot.pose_count} poses, {self.snapshot.edge_count} edges"
        result = f"{size}, {len(solution.rejected)} rejected, chi2 {solution.chi2:.7g}"
        request.answer(True, "; ".join(filter(None, [request.remark, result])))

    def _fail(self, error: Exception) -> None:
        self.error = f"the solve failed: {str(error) or type(error).__name__}"
        if not isinstance(error, GraphError | MemoryError):
            _log.exception("%s", self.error)


def _give_memory_back() -> None:
    """glibc keeps what a pass over the whole graph has freed, which is as much as the map takes."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
