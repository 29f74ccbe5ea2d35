"""Moves idle vehicles to where they will be wanted: to stations, to refused requests, or by a forecast."""
