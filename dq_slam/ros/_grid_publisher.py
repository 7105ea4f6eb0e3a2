"""Publish the occupancy grid on `map` and `map_metadata`, as Nav2 expects of a mapper."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nav_msgs.msg import MapMetaData, OccupancyGrid
from rclpy.node import Node
from rclpy.qos import QoSProfile

from dq_slam.graph import GraphError
from dq_slam.mapping.messages import encode_grid
from dq_slam.mapping.model import Settings
from dq_slam.mapping.output import Snapshot
from dq_slam.ros._context import advertise

if TYPE_CHECKING:
    from dq_slam.laser import GridImage


class GridPublisher:
    """Use it from one thread.

    Attributes:
        image: The grid that was last drawn, or None.
        error: Why the last snapshot could not be drawn, or "".
    """

    def __init__(self, node: Node, settings: Settings, qos: QoSProfile) -> None:
        from dq_slam.mapping.scans import MapGrid

        self._node = node
        self._frame = settings.map_frame
        self._grid = MapGrid(settings.map_resolution)
        self._publishers = [
            advertise(node, OccupancyGrid, "map", qos),
            advertise(node, MapMetaData, "map_metadata", qos),
        ]
        self.image: GridImage | None = None
        self.error = ""

    def send(self, snapshot: Snapshot) -> None:
        """Draw what has changed, and publish the grid if anything has."""
        try:
            image = self._grid.draw(snapshot.solution, snapshot.whole.in_map, snapshot.scans)
            self.error = ""
        except GraphError as error:
            self.error = f"the grid is not drawn: {error}"
            return
        if image is not self.image and (self.image or image.cells.size):
            self.image, now = image, self._node.get_clock().now().nanoseconds
            for publisher, message in zip(
                self._publishers, encode_grid(now, self._frame, *image), strict=True
            ):
                publisher.publish(message)
