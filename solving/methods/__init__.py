"""The methods of `solve` and of the simulator's dispatchers. `table.py` lists them."""
