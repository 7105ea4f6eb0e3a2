"""The choices that a caller makes about a solve."""

from __future__ import annotations

import os
from collections.abc import Callable
from numbers import Integral, Real
from typing import NamedTuple

from dq_slam.graph import GraphError

METHODS = ("sparse", "paper")
LOSSES = ("huber", "cauchy")
DEFAULT_MEMORY_LIMIT = 4 * 2**30
_MOST_DEFAULT_THREADS = 4  # a robot's other nodes need cores too

Progress = Callable[[str, int], None]


class Options(NamedTuple):
    """Checked options, with the defaults filled in. `solve` says what each means."""

    robust: bool
    method: str
    refine: bool
    loss: str | None
    threads: int
    memory_limit: int
    progress: Progress

    @property
    def objective(self) -> tuple[object, ...]:
        """The options that change the answer, rather than only how it is reached."""
        return self.robust, self.method, self.refine, self.loss

    def silent(self) -> Options:
        """The same without the caller's `progress`, which a result must not keep alive."""
        return self._replace(progress=_silent)


def check_options(
    robust: bool = False,
    method: str = "sparse",
    refine: bool = True,
    loss: str | None = None,
    threads: int | None = None,
    memory_limit: float | None = None,
    progress: Progress | None = None,
) -> Options:
    """Return the options, or raise a GraphError that names the one that is wrong."""
    if method not in METHODS:
        raise GraphError(f"method: expected one of {METHODS}, got {method!r}")
    if loss is not None and loss not in LOSSES:
        raise GraphError(f"loss: expected None or one of {LOSSES}, got {loss!r}")
    if threads is None:
        threads = min(_cores(), _MOST_DEFAULT_THREADS)
    if not isinstance(threads, Integral) or threads < 1:
        raise GraphError(f"threads: expected a positive integer, got {threads!r}")
    if memory_limit is None:
        memory_limit = DEFAULT_MEMORY_LIMIT
    if not isinstance(memory_limit, Real) or not memory_limit > 0:
        raise GraphError(f"memory_limit: expected a positive number of bytes, got {memory_limit!r}")
    limits = min(int(threads), 256), int(min(memory_limit, 2**62))
    return Options(bool(robust), method, bool(refine), loss, *limits, progress or _silent)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _silent(stage: str, iteration: int) -> None:
    pass
