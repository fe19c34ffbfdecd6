"""Many measurements as cells: their config, their workers and their result folder."""
