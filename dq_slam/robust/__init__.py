"""Robust mode. Readings get heavy-tailed weights, and closures are kept or rejected in clusters.

`decide_all` does that for a whole graph, `decide_new` goes on from an earlier answer, and
`Judge` does so within the neighbourhood of the new edges. `findings` says what the user should
know. `_objective` holds the constants.
"""

from dq_slam.robust._findings import findings
from dq_slam.robust._measurements import HEIGHT, Measurements
from dq_slam.robust._nearby import Case, Judge, Judged, with_readings
from dq_slam.robust._online import Decisions, decide_all, decide_new
