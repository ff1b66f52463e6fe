"""A run's numbers, and how they are printed."""
