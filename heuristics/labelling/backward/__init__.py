"""Finds the whole routes of least reduced cost, however long they are."""
