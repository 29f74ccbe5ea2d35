"""Demand and fleets as other tools save them, and their conversion to an instance."""
