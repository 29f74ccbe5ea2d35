"""The exact search for the groups of requests that each vehicle can serve, by label setting."""
