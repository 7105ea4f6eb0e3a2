"""The record of a solve's stages."""

from __future__ import annotations

from time import perf_counter
from typing import NamedTuple


class Stage(NamedTuple):
    """One stage of a solve, and the chi2 that it ended at."""

    name: str
    chi2: float
    iterations: int
    seconds: float


class StageLog:
    """Stages as they end. Each is charged the time since the one before."""

    def __init__(self) -> None:
        self.stages: list[Stage] = []
        self._since = perf_counter()

    def add(self, name: str, chi2: float, iterations: int) -> None:
        """Close a stage."""
        now = perf_counter()
        self.stages.append(Stage(name, float(chi2), iterations, now - self._since))
        self._since = now

    def include(self, other: StageLog) -> None:
        """Take the stages that another log had meanwhile. The next is not charged for them."""
        self.stages += other.stages
        self._since += sum(stage.seconds for stage in other.stages)
