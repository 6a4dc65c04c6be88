"""Arrays, compiled kernels and random streams."""
