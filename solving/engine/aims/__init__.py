"""The engine at work for `solve` and the simulator: the master model is one of their aims."""
