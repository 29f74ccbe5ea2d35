"""Congestion-aware assignment with a choice of paths, as a method."""
