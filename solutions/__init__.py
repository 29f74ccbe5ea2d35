"""Results: their folder format, tables, display and wording, and the checker."""
