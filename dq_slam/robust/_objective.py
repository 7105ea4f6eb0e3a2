"""The densities that robust mode compares, and its constants.

Each says where its value comes from. "The benchmarks" are the public graphs, the real runs and the
simulated faults of docs/benchmarks.md, so none of those is a held-out test of such a value.
"""

from __future__ import annotations

import numpy as np

# Of Student's t. Lange, Little and Taylor (1989) advise 4 where the tails are not known.
DEGREES_OF_FREEDOM = 4.0
# The chi2, for each axis, past which an error is no noise. From the chi2 distribution: Gaussian
# noise on three axes passes it once in 700,000 edges.
GATE = 10.0
# Metres and radians within which a cycle only repeats a measurement: rounding to five digits.
EXACT = 1e-4
# The weight of what is left out: too little to move the map, and far above a double's rounding.
FAINT = 1e-8
# Odometry steps within which closures may share one cause. Chosen on the Bicocca and Bovisa runs.
WINDOW = 40.0
# Nats that it costs to call a closure's noise heavy-tailed: 1 in 50 is. Chosen on the same runs.
UNUSUAL = 4.0
# Readings that a sensor's fault lasts, and what its onset costs in readings. Chosen on the
# simulated drives: a burst of 20 fixes is a fault, and 30 heights after a lift are not.
PERSISTENCE, ONSET = 25, 8.0
# The share of a map's closures that its noise must cover. Chosen on the public graphs.
COVERED = 0.995
# Nats by which a cycle must beat a false one to bear on a noise scale. Chosen on the benchmarks.
MARGIN = 1.5
# A ratio of variances that is more than a learned scale's own error: 10 in standard deviation.
MISSTATED = 100.0
# A learned scale that is warned of: errors of over five times the stated size.
WARN_AT = 30.0
# Nats past the luckiest false cluster's gain at which clusters are admitted at once: odds of 20.
SURE = 3.0
# Samples that are drawn for a statistic. So many give a variance on two axes to a tenth.
MOST_SAMPLES = 100
# Edges on either side with which each is compared, to step over a wild one. From the benchmarks.
NEIGHBOURS = 2
# Failed trials after which a search gives up. Chosen on the benchmarks, as thorough for its time.
PATIENCE = 3
# The fewest samples that show anything: if a fifth are wild, so many in a row are once in 3,000.
STREAK = 5
# Online, all is decided anew when the graph has grown by this factor, which costs six times the
# last review in all; or by its cube while nothing is rejected.
REVIEW_GROWTH = 1.2


def log_student(mahalanobis_sq: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """The log of Student's t density, less its value at zero."""
    return -(DEGREES_OF_FREEDOM + axes) / 2 * np.log(1 + mahalanobis_sq / DEGREES_OF_FREEDOM)


def log_likelihood_ratio(
    if_true: np.ndarray, if_false: np.ndarray, axes: np.ndarray, log_volumes: np.ndarray
) -> np.ndarray:
    """Of a true closure to one with an offset, from the squared Mahalanobis distance under each.

    `log_volumes` is the log of how much wider the second density is. A false match can be any
    distance off, also where the map has no extent.
    """
    tail = log_student(if_true, axes)
    true = np.clip(-if_true / 2, tail - UNUSUAL, tail)
    return log_volumes + true - log_student(np.minimum(if_false, GATE * axes), axes)
