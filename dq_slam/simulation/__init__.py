"""Simulated robots and their faults, for the demo, the tests and the benchmarks.

`dq_slam.simulation.rig` runs the real node beside them. It needs ROS, so it is imported by name.
"""

from dq_slam.simulation._building import EVERY_ROOM, OFFICE, ROUND_THE_CORE, LaserRun, Lidar, cast
from dq_slam.simulation._drives import DRIVES, SPATIAL, Drive
from dq_slam.simulation._faults import with_false_closures
from dq_slam.simulation._graphs import exploration, measure, motions, patrol_graph, take, wander
from dq_slam.simulation._scenarios import SCENARIOS, Scenario
from dq_slam.simulation._scoring import chi2_from, error_to_truth, position_error
from dq_slam.simulation._streaming import batches, stream
