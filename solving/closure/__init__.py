"""Plans and bounds where travel times break the triangle inequality."""
