"""What robust mode tells the user, beside which edges it rejected."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Findings(NamedTuple):
    """Of one solve. `clusters` and `evidence` follow `rejected`."""

    noise_scales: dict[str, float]  # by class: the learned variance over the stated one
    clusters: np.ndarray  # the id of the first edge of each one's cluster
    evidence: np.ndarray  # the natural log of the odds that its cluster is true
    warnings: tuple[str, ...]
    # A solution that an earlier release pickled lacks the rest.
    rejected: np.ndarray = np.empty(0, np.intp)  # ids, ascending
    # (2, up to m) by id, the share of its information that each edge has, and that its height has.
    shares: np.ndarray = np.empty((2, 0))
