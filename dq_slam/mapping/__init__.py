"""The node without ROS. The live node and a bag's replay share all of it.

Messages become events in `intake`, `journal` stores the events, and `output` solves them.
docs/architecture.md has the folders, in the order in which they may import each other.
"""
