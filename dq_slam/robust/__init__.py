"""Robust mode: choose the true edges, and each class's noise scale, by one objective.

`_objective` states it and holds every constant. `decide_all` maximises it for a whole graph, and
`decide_new` goes on from an earlier answer. `final_map` then solves what was kept, and `findings`
says what the user should know.
"""

from dq_slam.robust._final import final_map, findings
from dq_slam.robust._measurements import Measurements
from dq_slam.robust._online import Decisions, decide_all, decide_new

__all__ = ["Decisions", "Measurements", "decide_all", "decide_new", "final_map", "findings"]
