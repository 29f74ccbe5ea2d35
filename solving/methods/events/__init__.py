"""The event-based model as a method, for long routes."""
