"""From GNSS fixes, IMU readings, tags and `initialpose` to edges."""

from dq_slam.mapping.sensors._geodesy import from_map, geodesy
from dq_slam.mapping.sensors._sensors import POOLED, Sensors
