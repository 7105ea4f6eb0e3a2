"""The intake thread: it reads queued messages, journals their edges and passes them on."""

from __future__ import annotations

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from dq_slam.mapping import Edge, Intake, Journal, Sample
from dq_slam.ros._parameters import Parameters
from dq_slam.ros._worker import Request, Worker

_log = logging.getLogger("dq_slam")
_PERIOD = 0.05  # seconds between looks at the queue
_LONGEST_ROUND = 0.2  # seconds of reading, after which the journal has its turn
_OVERHEAD = 200  # bytes that a queued message takes beyond its own


class _Message(NamedTuple):
    read: Callable[[bytes], list[Edge]]
    data: bytes
    now: int


class Inbox:
    """The executor calls `put`, `put_odometry` and `ask`, which never wait.

    Attributes:
        overflowed: How many messages found the queue full.
        last_edge: When an edge was last accepted, by `time.monotonic`.
        stamps: The latest stamps heard, for the check of the clock to take.
        resumed: The odometry that the journal held.
    """

    def __init__(self, parameters: Parameters, worker: Worker) -> None:
        self._parameters, self._worker = parameters, worker
        settings = parameters.settings
        self.intake = Intake(settings)
        self.journal = (
            Journal(settings.state_dir, settings.map_frame) if settings.state_dir else None
        )
        self.overflowed, self.last_edge = 0, 0.0
        self.stamps: deque[int] = deque(maxlen=16)
        self.resumed: list[Sample] = []
        self._queue: deque[_Message | Sample | Request] = deque()
        self._bytes_in = self._bytes_out = 0  # each has one writer, so neither needs a lock
        self._wake, self._closing = threading.Event(), False
        self._thread = threading.Thread(target=self._run, name="intake", daemon=True)
        if self.journal:
            batches, self.resumed, _ = self.journal.read()
            self.intake.restore(batches, self.resumed)
            worker.put(batches)
            _log.info("resumed %d edges from %s", self.intake.counts["accepted"], self.journal.path)

    @property
    def queued(self) -> int:
        """The bytes that wait to be read."""
        return self._bytes_in - self._bytes_out

    def start(self) -> None:
        """Start the thread."""
        self._thread.start()

    def put(self, read: Callable[[bytes], list[Edge]], data: bytes, now: int) -> None:
        """Queue a message that holds edges."""
        self._offer(_Message(read, data, now))

    def put_odometry(self, sample: Sample) -> None:
        """Queue odometry to make keyframes from."""
        self._offer(sample)

    def ask(self, request: Request) -> None:
        """Queue a request behind all that has been heard."""
        self._queue.append(request)
        self._wake.set()

    def close(self) -> None:
        """Journal all that is queued, and stop."""
        self._closing = True
        self._wake.set()
        self._thread.join()
        if self.journal:
            self.journal.close()

    def _offer(self, item: _Message | Sample) -> None:
        limit = self._parameters.settings.queue_limit_mb
        if self.queued + _size(item) <= limit * 2**20:
            self._bytes_in += _size(item)
            self._queue.append(item)
            return
        self.overflowed += 1
        if self.overflowed.bit_count() == 1:
            text = "refused a message: the queue would pass queue_limit_mb, %g (%d so far)"
            _log.error(text, limit, self.overflowed)

    def _run(self) -> None:
        while self._queue or not self._closing:
            if not self._queue:
                self._wake.wait(_PERIOD)
                self._wake.clear()
            try:
                self._round()
            except Exception:
                _log.exception("the intake failed, and goes on with the next message")

    def _round(self) -> None:
        self.intake.settings = self._parameters.settings
        deadline, latest = time.monotonic() + _LONGEST_ROUND, 0
        for _ in range(len(self._queue)):
            item = self._queue.popleft()
            if isinstance(item, Request):
                self._flush()
                if item.name != "reset" or self._reset(item):
                    self._worker.ask(item)
                continue
            self._bytes_out += _size(item)
            if isinstance(item, Sample):
                self.intake.hear_odometry(item)
            else:
                latest = max(latest, self.intake.hear(*item))
            if self.intake.is_full() or time.monotonic() > deadline:
                break
        if latest:
            self.stamps.append(latest)
        self._flush()

    def _flush(self) -> None:
        batches, samples = self.intake.take()
        if self.journal:
            self.journal.append(batches, samples)
            self.journal.sync()
        if batches:
            self.last_edge = time.monotonic()
            self._worker.put(batches)

    def _reset(self, request: Request) -> bool:
        if self.journal:
            try:
                _log.info("the old journal is kept as %s", self.journal.rotate())
            except OSError as error:
                request.answer(False, f"not reset, since the journal cannot be kept: {error}")
                return False
        self.intake = Intake(self._parameters.settings)
        return True


def _size(item: _Message | Sample) -> int:
    return _OVERHEAD + (len(item.data) if isinstance(item, _Message) else _OVERHEAD)
