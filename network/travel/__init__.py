"""Travel times and paths: from a matrix on a small network, and from hub labels on a large one."""
