"""A first-order method for large masters: a bound and a plan in seconds, where the simplex would take minutes."""
