"""Pyomo blocks. Each takes plain data and has no objective; it offers `cost` as an expression."""

from fleetform.formulations.groups import Group, group_assignment

__all__ = ["Group", "group_assignment"]
