"""Graph files, trajectories, bags and the journal."""

from dq_slam.io._load import load
from dq_slam.io._save import save

__all__ = ["load", "save"]
