"""Losses that give way to large residuals, scaled by the noise that the edges show."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_KNEE = 4.0  # in medians of the edges' chi2: about the 95% point of Gaussian noise


class Loss(NamedTuple):
    """A function of each edge's chi2 that is quadratic in the residual up to `knee`."""

    name: str | None = None
    knee: float | np.ndarray = np.inf  # one for all the edges, or (m,)

    @classmethod
    def fitted(cls, name: str, chi2: np.ndarray) -> Loss:
        """Put the knee by the median chi2 of the edges that lie on a cycle."""
        strained = chi2[chi2 > 1e-12 * chi2.max(initial=0)]
        return cls(name, _KNEE * float(np.median(strained))) if len(strained) else cls()

    def cost(self, chi2: np.ndarray) -> float:
        """The loss, summed over the edges."""
        if self.name == "huber":
            chi2 = np.where(chi2 < self.knee, chi2, 2 * np.sqrt(chi2 * self.knee) - self.knee)
        elif self.name == "cauchy":
            chi2 = self.knee * np.log1p(chi2 / self.knee)
        return float(chi2.sum())

    def weights(self, chi2: np.ndarray) -> np.ndarray | None:
        """The loss's slope at each edge, or None for plain least squares."""
        if self.name == "huber":
            return np.sqrt(self.knee / np.maximum(chi2, self.knee))
        return 1 / (1 + chi2 / self.knee) if self.name == "cauchy" else None


SQUARED = Loss()
