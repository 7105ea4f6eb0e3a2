"""The pose graph solver. Private: `dq_slam` exports the public names."""
