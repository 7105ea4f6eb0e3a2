"""Robust mode: which edges to leave out."""

from dq_slam.robust._judge import Memory, judge_all, judge_new
from dq_slam.robust._verdict import Case

__all__ = ["Case", "Memory", "judge_all", "judge_new"]
