"""Reductions and local searches for choosing the sites of stations."""
