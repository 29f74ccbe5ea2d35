"""Vehicle-group assignment with its proof. `method.py` has the order of the steps."""
