"""Notice fixes that are stamped late, since their errors then follow the robot's velocity."""

from __future__ import annotations

from collections import deque

import numpy as np

_WINDOW = 30.0  # seconds, or more if fixes are sparse, over which odometry keeps a path's shape
_WINDOWS = 10  # that are judged together
_LAGS = np.arange(-30, 31) / 10  # seconds
_FEWEST = 10  # fixes in a window
_GAIN = 0.4  # the share of the squared errors that a lag must explain, which no noise does
_LEAST = 0.25  # seconds. The odometry's own stamps may be off by less


class LagDetector:
    """Lays the odometry's path on one receiver's fixes, at each of several shifts in time.

    A lag shows only where the speed or the curvature changes. Positions are complex numbers.

    Attributes:
        lag: The seconds by which the fixes seem to be stamped late, or 0.
    """

    def __init__(self) -> None:
        self.lag, self._epoch = 0.0, 0
        self._rows: list[tuple[float, complex, complex]] = []
        self._costs: deque[np.ndarray] = deque(maxlen=_WINDOWS)

    def add(self, seconds: float, epoch: int, odometry: complex, fix: complex) -> None:
        """Take a fix, and where the odometry of some epoch has the antenna at its stamp."""
        if epoch != self._epoch or (self._rows and seconds <= self._rows[-1][0]):
            self._rows, self._epoch = [], epoch
        self._rows.append((seconds, odometry, fix))
        if seconds - self._rows[0][0] >= _WINDOW and len(self._rows) > _FEWEST + 1:
            self._judge(*map(np.array, zip(*self._rows, strict=True)))
            self._rows = [row for row in self._rows if row[0] > seconds - 2 * _LAGS[-1]]

    def _judge(self, times: np.ndarray, odometry: np.ndarray, fixes: np.ndarray) -> None:
        inner = (times >= times[0] + _LAGS[-1]) & (times <= times[-1] - _LAGS[-1])
        if inner.sum() < _FEWEST:
            return
        paths, fixes = np.interp(times[inner] - _LAGS[:, None], times, odometry), fixes[inner]
        paths, fixes = paths - paths.mean(axis=1, keepdims=True), fixes - fixes.mean()
        # The best turn and scale of each path. The scale is that of the wheels.
        factors = paths.conj() @ fixes / (np.abs(paths) ** 2).sum(axis=1).clip(1e-9)
        self._costs.append((np.abs(fixes - factors[:, None] * paths) ** 2).sum(axis=1))
        costs = np.sum(self._costs, axis=0)
        lag = float(_LAGS[costs.argmin()])
        is_clear = len(self._costs) > 1 and costs.min() < (1 - _GAIN) * costs[len(costs) // 2]
        self.lag = lag * (is_clear and abs(lag) > _LEAST)
