"""From GNSS fixes, IMU readings, tags and `initialpose` to edges."""

from dq_slam.mapping.sensors._geodesy import frame_of, from_map, geodesy
from dq_slam.mapping.sensors._sensors import POOLED, Sensors
