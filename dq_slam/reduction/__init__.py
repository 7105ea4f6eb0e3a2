"""`max_poses`: retire poses in places that are well mapped, so that cost follows area and not time.

`Reduction` keeps a back end of the poses that are left. `Links` moves and fuses their edges.
"""

from dq_slam.reduction._reduction import FEWEST_POSES, Reduction

__all__ = ["FEWEST_POSES", "Reduction"]
