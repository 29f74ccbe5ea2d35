"""Road networks as other tools save them."""
