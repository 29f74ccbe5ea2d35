"""Assigns the open requests of a batch: by one of our methods, or by a dispatcher of the user."""
