"""The intake thread: it reads queued messages, journals their events and passes them on."""

from __future__ import annotations

import logging
import threading
import time
from collections import deque
from typing import NamedTuple

from dq_slam.mapping.intake import Intake
from dq_slam.mapping.journal import Journal
from dq_slam.mapping.messages import Read
from dq_slam.mapping.model import Sample
from dq_slam.mapping.output import NOTHING, Broadcast, MapToOdom
from dq_slam.ros._parameters import Parameters, initial_pose
from dq_slam.ros._solver_thread import Request, SolverThread

_log = logging.getLogger("dq_slam")
_PERIOD = 0.05  # the most seconds between looks at the queue
_LONGEST_ROUND = 0.2  # seconds of reading, after which the journal has its turn
_SAMPLES_WAIT = 0.5  # the most seconds that odometry alone waits for the disk
_OVERHEAD = 200  # bytes that a queued message takes beyond its own


class _Message(NamedTuple):
    read: Read
    data: bytes
    now: int
    arrived: float  # by `time.monotonic`


class IntakeThread:
    """Owns the intake and the journal. The executor calls `put` and `ask`, which never wait.

    Attributes:
        overflowed: How many messages found the queue full.
        last_edge: When an edge was last accepted, by `time.monotonic`.
        stamps: The latest stamps received, for the check of the clock to take.
        broadcast: What TF is to have.
    """

    def __init__(self, parameters: Parameters, solver_thread: SolverThread) -> None:
        self._parameters, self._solver_thread = parameters, solver_thread
        settings = parameters.settings
        self.intake = Intake(settings)
        self.journal = (
            Journal(settings.state_dir, settings.map_frame) if settings.state_dir else None
        )
        self.overflowed, self.last_edge = 0, 0.0
        self.stamps: deque[int] = deque(maxlen=16)
        self.broadcast: Broadcast = NOTHING
        self._map_to_odom, self._resets = MapToOdom(), 0
        self._queue: deque[_Message | Request] = deque()
        self._bytes_in = self._bytes_out = 0  # each has one writer, so neither needs a lock
        self._synced, self._caught_up = 0.0, True
        self._wake, self._closing = threading.Event(), False
        self._thread = threading.Thread(target=self._run, name="intake", daemon=True)
        if self.journal:
            events = self.journal.read()
            self.intake.restore(events)
            solver_thread.put([event for event in events if not isinstance(event, Sample)])
            _log.info("resumed %d edges from %s", len(self.intake.state.index), self.journal.path)
        solver_thread.on_solved = self._wake.set

    @property
    def queued(self) -> int:
        """The bytes that wait to be read."""
        return self._bytes_in - self._bytes_out

    def start(self) -> None:
        """Start the thread."""
        self._thread.start()

    def put(self, read: Read, data: bytes, now: int) -> None:
        """Queue a message."""
        limit = self._parameters.settings.queue_limit_mb
        if self.queued + _OVERHEAD + len(data) <= limit * 2**20:
            self._bytes_in += _OVERHEAD + len(data)
            self._queue.append(_Message(read, data, now, time.monotonic()))
            return
        self.overflowed += 1
        if self.overflowed.bit_count() == 1:
            text = "refused a message: the queue would pass queue_limit_mb, %g (%d so far)"
            _log.error(text, limit, self.overflowed)

    def ask(self, request: Request) -> None:
        """Queue a request behind all that has arrived."""
        self._queue.append(request)
        self._wake.set()

    def close(self) -> None:
        """Journal all that is queued, and stop."""
        self._closing = True
        self._wake.set()
        self._thread.join()
        if self.journal:
            self.journal.close()

    def _run(self) -> None:
        while self._queue or not self._closing:
            if not self._queue or self._caught_up:
                self._wake.wait(_PERIOD)
                self._wake.clear()
            try:
                self._run_once()
            except Exception:
                _log.exception("the intake failed, and goes on with the next message")
        self._flush(final=True)

    def _run_once(self) -> None:
        settings = self.intake.settings = self._parameters.settings
        start, latest, self._caught_up = time.monotonic(), 0, False
        for _ in range(len(self._queue)):
            item = self._queue.popleft()
            if isinstance(item, Request):
                self._serve(item)
                continue
            self._bytes_out += _OVERHEAD + len(item.data)
            self.intake.clock = max(self.intake.clock, item.arrived)
            latest = max(latest, self.intake.receive(item.read, item.data, item.now))
            if self.intake.is_full() or time.monotonic() > start + _LONGEST_ROUND:
                break
        else:
            self.intake.clock, self._caught_up = max(self.intake.clock, start), not self._closing
        if latest:
            self.stamps.append(latest)
        self._flush()
        if self._resets == self._solver_thread.resets:  # else its snapshot is of the map before
            snapshot, start_pose = self._solver_thread.snapshot, initial_pose(settings.initial_pose)
            self.broadcast = self._map_to_odom.find(self.intake, snapshot, start_pose)

    def _flush(self, final: bool = False) -> None:
        events = self.intake.take(final)
        if self.journal:
            self.journal.append(events)
        events = [event for event in events if not isinstance(event, Sample)]
        if self.journal and (events or final or time.monotonic() > self._synced + _SAMPLES_WAIT):
            self._synced = time.monotonic()
            self.journal.sync()
        if events:
            self.last_edge = time.monotonic()
            self._solver_thread.put(events)

    def _serve(self, request: Request) -> None:
        if request.name == "new_run":
            number = self.intake.new_run()
            request = request._replace(remark=f"the keys so far now start with run{number}:")
        self._flush(final=True)
        if request.name == "reset":
            try:
                if self.journal:
                    _log.info("the old journal is kept as %s", self.journal.rotate())
            except OSError as error:
                request.answer(False, f"not reset, since the journal cannot be kept: {error}")
                return
            old, self.intake = self.intake, Intake(self._parameters.settings, self.intake.tf)
            self.intake.clock, self.broadcast, self._resets = old.clock, NOTHING, self._resets + 1
        self._solver_thread.ask(request)
