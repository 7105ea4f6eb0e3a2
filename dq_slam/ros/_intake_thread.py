"""The intake thread: it reads queued messages, journals their events and passes them on."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections import deque
from typing import NamedTuple

from dq_slam.mapping.intake import Intake
from dq_slam.mapping.journal import Journal
from dq_slam.mapping.messages import Read
from dq_slam.mapping.model import EdgeBatch, Sample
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
        self._begin(Intake(settings))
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
            (self._laser or self.intake).restore(events)
            solver_thread.put([event for event in events if not isinstance(event, Sample)])
            count = sum(len(each.sources) for each in events if isinstance(each, EdgeBatch))
            _log.info("resumed %d edges from %s", count, self.journal.path)
            if settings.localize_only:
                self.journal.close()
                self.journal = None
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

    def _begin(self, intake: Intake) -> None:
        self.intake, self._laser = intake, None
        if intake.settings.scan_topic:
            from dq_slam.mapping.scans import LaserFrontEnd

            self._laser = LaserFrontEnd(intake, live=True)

    def _run(self) -> None:
        while self._queue or not self._closing:
            is_matching = self._laser and self._laser.is_behind
            if (not self._queue or self._caught_up) and not is_matching:
                self._wake.wait(_PERIOD)
                self._wake.clear()
            try:
                self._run_once()
            except Exception:
                _log.exception("the intake failed, and goes on with the next message")
        self._flush(final=True, seconds=_LONGEST_ROUND)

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
        self._flush(final=False, seconds=_LONGEST_ROUND)
        if self._resets == self._solver_thread.resets:  # else its snapshot is of the map before
            snapshot, start_pose = self._solver_thread.snapshot, initial_pose(settings.initial_pose)
            found = self._map_to_odom.find(self.intake, snapshot, start_pose)
            more = self.intake.warnings + (self._laser.warnings if self._laser else ())
            self.broadcast = found._replace(warnings=found.warnings + more)
        if settings.localize_only:
            robots = self.intake.state.robots.items()
            self._solver_thread.located = {n: r.scan_poses[0] for n, r in robots if r.scan_poses}

    def _flush(self, final: bool, seconds: float = math.inf) -> None:
        """Pass the new events on, after matching scans for so many seconds at most."""
        events = self._laser.take(final, seconds) if self._laser else self.intake.take(final)
        if self.journal:
            self.journal.append(events)
        events = [event for event in events if not isinstance(event, Sample)]
        if self.journal and (events or final or time.monotonic() > self._synced + _SAMPLES_WAIT):
            self._synced = time.monotonic()
            self.journal.sync()
        if any(isinstance(event, EdgeBatch) for event in events):
            self.last_edge = time.monotonic()
        if events:
            self._solver_thread.put(events)

    def _serve(self, request: Request) -> None:
        if self.intake.settings.localize_only and request.name in ("new_run", "reset"):
            request.answer(False, "the map does not change while localize_only is true")
            return
        if request.name == "new_run":
            self._flush(final=True)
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
            old = self.intake
            self._begin(Intake(self._parameters.settings, old.tf))
            self.intake.clock, self.broadcast, self._resets = old.clock, NOTHING, self._resets + 1
        self._solver_thread.ask(request)
