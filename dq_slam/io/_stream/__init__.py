"""From serialised ROS messages to edges, with no ROS: what the node and a bag's replay share."""
