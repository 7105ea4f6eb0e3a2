"""From events to what is published: the solved map, and map -> odom."""

from dq_slam.mapping.output._map_to_odom import NOTHING, Broadcast, MapToOdom
from dq_slam.mapping.output._order import distinct_seconds
from dq_slam.mapping.output._snapshot import Snapshot
from dq_slam.mapping.output._solver import MapSolver
from dq_slam.mapping.output._whole_map import Trajectory, WholeMap
