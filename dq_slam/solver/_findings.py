"""What robust mode tells the user, beside which edges it rejected."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Findings(NamedTuple):
    """The arrays follow `Solution.rejected`."""

    noise_scales: dict[str, float]  # by class: the learned variance over the stated one
    clusters: np.ndarray  # the id of the first edge of each one's cluster
    evidence: np.ndarray  # the natural log of the odds that its cluster is true
    warnings: tuple[str, ...]
