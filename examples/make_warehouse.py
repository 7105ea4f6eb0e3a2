"""Write warehouse.g2o: a simulated patrol in the plane, a fifth of whose closures are false."""

from pathlib import Path

import numpy as np

from dq_slam.graph import to_xy_yaw
from dq_slam.simulation import patrol_graph, with_false_closures

clean, truth = patrol_graph(300, 2, planar=True)
graph = with_false_closures(clean, truth, 0.2, seed=0)
lines = ["# A simulated robot in a warehouse, from make_warehouse.py. False closures are marked."]
for edge, step in enumerate(to_xy_yaw(graph.measured)):
    upper = graph.information[edge][np.ix_([0, 1, 5], [0, 1, 5])][np.triu_indices(3)]
    numbers = " ".join(f"{round(value, 4):g}" for value in [*step, *upper])
    mark = " # false" if edge >= len(clean.source) else ""
    lines.append(f"EDGE_SE2 {graph.source[edge]} {graph.target[edge]} {numbers}{mark}")
Path(__file__).with_name("warehouse.g2o").write_text("\n".join(lines) + "\n")
