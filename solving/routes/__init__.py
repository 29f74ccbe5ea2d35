"""Long routes: the large-neighbourhood search for a plan, and column generation for a bound."""
