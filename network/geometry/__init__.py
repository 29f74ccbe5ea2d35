"""Where things are: coordinate systems, the shapes of roads, and the nearest node or edge to a point."""
