"""`dq_slam.backend.Backend` is another public name of `dq_slam.Backend`."""

from dq_slam.estimator import Backend

__all__ = ["Backend"]
