"""Primal heuristics, which find solutions near the LP's and prove nothing."""
