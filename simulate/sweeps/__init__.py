"""Sweeps over settings, and the published studies, which are sweep files."""
