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

    def cost(self, chi2: np.ndarray) -> float:
        """The loss, summed over the edges."""
        knee = self.knee
        if self.name == "huber":
            chi2 = np.where(chi2 < knee, chi2, 2 * np.sqrt(chi2 * knee) - knee)
        elif self.name == "cauchy":
            chi2 = knee * np.log1p(chi2 / knee)
        elif self.name == "tail":
            chi2 = np.minimum(chi2, knee) + knee * np.log(np.maximum(chi2 / knee, 1))
        return float(chi2.sum())

    def weights(self, chi2: np.ndarray) -> np.ndarray | None:
        """The loss's slope at each edge, or None for plain least squares."""
        if self.name == "cauchy":
            return 1 / (1 + chi2 / self.knee)
        share = self.knee / np.maximum(chi2, self.knee) if self.name else None
        return np.sqrt(share) if share is not None and self.name == "huber" else share


SQUARED = Loss()
