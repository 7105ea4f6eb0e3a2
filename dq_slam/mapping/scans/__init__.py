"""The laser front end within the node. Import it only when `scan_topic` is set: it loads SciPy."""

from dq_slam.mapping.scans._front_end import LaserFrontEnd
from dq_slam.mapping.scans._grid import MapGrid
