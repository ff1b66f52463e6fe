"""A run's functions as arrays, as Lagrange functions and at points."""
