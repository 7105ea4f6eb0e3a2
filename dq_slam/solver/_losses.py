"""Losses that give way to large residuals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Loss(NamedTuple):
    """A function of each edge's chi2 that is quadratic in the residual up to about `knee`.

    "huber" is linear in the residual beyond it. "cauchy" is logarithmic, and bends gradually from
    zero on. "tail" is logarithmic too, but exactly least squares up to the knee.
    """

    name: str | None = None
    knee: float | np.ndarray = np.inf  # one for all the edges, or (m,)
    # Each chi2 is first multiplied by `factor`, and with a `name` summed over its edge's `group`.
    factor: float | np.ndarray = 1.0
    group: np.ndarray | None = None

    def cost(self, chi2: np.ndarray) -> float:
        """The loss, summed over the edges."""
        if not self.name:
            return float((chi2 * self.factor).sum())
        size = self.sizes(chi2).clip(1e-300)
        if self.name == "huber":
            loss = np.where(size < 1, size, 2 * np.sqrt(size) - 1)
        elif self.name == "cauchy":
            loss = np.log1p(size)
        else:
            loss = size.clip(max=1) + np.log(size.clip(1))
        return float((chi2 * self.factor * (loss / size)).sum())

    def weights(self, chi2: np.ndarray) -> np.ndarray:
        """(m,) the loss's slope at each edge."""
        if not self.name:
            return np.ones(len(chi2)) * self.factor
        size = self.sizes(chi2)
        if self.name == "cauchy":
            return self.factor / (1 + size)
        return self.factor / (np.sqrt(size.clip(1)) if self.name == "huber" else size.clip(1))

    def sizes(self, chi2: np.ndarray) -> np.ndarray:
        """(m,) what the loss sees of each edge, over its knee."""
        chi2 = chi2 * self.factor
        return (
            chi2 if self.group is None else np.bincount(self.group, chi2)[self.group]
        ) / self.knee


SQUARED = Loss()
