"""The vehicles of a simulation: where they are, how they move at free flow, and what they have done."""
