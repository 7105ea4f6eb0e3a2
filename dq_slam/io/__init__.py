"""Graph files, trajectories, bags and the journal."""

from dq_slam.io._load import load

__all__ = ["load"]
