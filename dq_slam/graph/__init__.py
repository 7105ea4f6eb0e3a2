"""Keys, edges and their validation. Private: `dq_slam` exports the public names."""
