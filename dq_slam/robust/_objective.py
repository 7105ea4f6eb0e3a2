"""The objective of robust mode, and all of its constants. docs/method.md states it in full.

A cluster's gain is the log of the odds that it is true rather than false. Robust mode keeps the
clusters, and chooses the noise scales, that make the total gain greatest.
"""

from __future__ import annotations

import numpy as np

# The model.

# Of Student's t. Lange, Little and Taylor (1989) advise 4 where the tails are not known.
DEGREES_OF_FREEDOM = 4.0
# In typical odometry steps: edges whose ends are this near may share one cause. Place recognisers
# match sequences of some tens of keyframes. Chosen on the real runs.
WINDOW = 40.0
# A squared Mahalanobis distance, for each axis, that Gaussian noise does not reach: once in 700,000
# edges in the plane.
GATE = 10.0
# Metres and radians. A cycle that closes this well repeats a measurement, as rounded to five digits
# or to float32, and says nothing of the noise.
EXACT = 1e-4
# Nats that a noise scale costs for each factor of e from the stated one: the prior is Laplace's.
PULL_TO_STATED = 1.0
# Nats by which a cycle must beat a false one to bear on a scale, since the model of those is rough.
MARGIN = 1.5
# Nats that it costs to call one edge unlike its class, as 1 in 50 is: far quieter, as a parked
# robot's are, or from another sensor that is only as good as it states.
UNUSUAL = 4.0
# A class that is worse than it states is weighed by its learned scale, if that differs from the
# odometry's by this factor. Less is within the error of a scale that few cycles show.
REWEIGH_AT = 100.0
# A learned scale this far from the stated one is warned of: over 5 times in standard deviation.
WARN_AT = 30.0

# The search. These trade time for thoroughness.

# Nats of gain, beyond the luckiest false cluster's, at which clusters are admitted all at once.
SURE = 3.0
# Of each kind, for the noise scales. So many give a variance to within a tenth.
MOST_SAMPLES = 100
# An edge is compared with so many others in each of two orders.
NEIGHBOURS = 2
# A cluster is dropped so often at most, and so many challenges may fail, before the search ends.
PATIENCE = 3
# Online, all is decided anew when the edges that are not odometry have grown by this factor. The
# reviews then cost six times the last one in all. While no edge is rejected, only one in
# PATIENCE is made.
REVIEW_GROWTH = 1.2


def log_student(mahalanobis_sq: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """The log of Student's t density, less its value at zero."""
    return -(DEGREES_OF_FREEDOM + axes) / 2 * np.log1p(mahalanobis_sq / DEGREES_OF_FREEDOM)


def log_likelihood_ratio(
    if_true: np.ndarray, if_false: np.ndarray, axes: np.ndarray, log_volumes: np.ndarray
) -> np.ndarray:
    """Of a true edge to one with an offset, from the squared Mahalanobis distance under each.

    `log_volumes` is the log of how much wider the second density is than the first.
    """
    true = np.maximum(-if_true / 2, log_student(if_true, axes) - UNUSUAL)
    true = np.minimum(true, log_student(if_true, axes))
    return log_volumes + true - log_student(if_false, axes)


def log_prior_odds(size: np.ndarray) -> np.ndarray:
    """That a cluster of so many edges is true. Front ends make long false runs less often."""
    return np.log1p(size)
