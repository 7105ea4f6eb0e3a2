"""Further starts, for graphs whose first start may lead to a local minimum."""
