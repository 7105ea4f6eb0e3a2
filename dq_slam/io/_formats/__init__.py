"""Other programs' formats that are no lines of tags: laser logs, grids, trajectories and JSON."""
