"""The ROS 2 node and the player. Private: the topics, services and parameters are public."""
