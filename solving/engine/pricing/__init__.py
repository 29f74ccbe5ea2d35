"""Routes that the pool lacks: the pricers, column generation and enumeration."""
