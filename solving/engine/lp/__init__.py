"""The master as a linear programme: its columns, rows and cuts, the restricted master, and bounds from duals."""
