"""Keeps the order of legs for every method, by branching on the times of handovers."""
