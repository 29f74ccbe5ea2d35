"""Puts a request into a route where it adds least."""
