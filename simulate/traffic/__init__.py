"""Traffic that reacts to the fleet: a link transmission model, and vehicles that follow given paths through it."""
