"""Branch, cut and price on a master of routes. `optimise.py` has the loop, and docs/architecture.md a map."""
