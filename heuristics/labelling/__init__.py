"""Label-setting searches for routes: `forward` lists or prices groups, and `backward` prices long routes."""
