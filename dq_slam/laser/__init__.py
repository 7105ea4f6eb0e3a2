"""A 2D laser front end and its occupancy grid. It has no ROS, and sees only public `Solution`s.

`Tracker` follows one robot from scan to scan and makes keyframes. `Atlas` holds their scans, and
`find_closures` matches them with earlier visits. `Locator` finds a robot in a map with no guess,
and `Localizer` keeps it there. A pose is (x, y, yaw), and a point is a complex number.
"""

from dq_slam.laser._atlas import Atlas, Entry, Match
from dq_slam.laser._closures import find_closures
from dq_slam.laser._geometry import Scan, between, carried, compose, make_scan, moved, turned
from dq_slam.laser._grid import GridImage, OccupancyGrid
from dq_slam.laser._localizer import Localizer
from dq_slam.laser._locator import Hint, Locator
from dq_slam.laser._submap import Fit
from dq_slam.laser._tracker import Outcome, Tracker
