"""Quadratic energies with constraints in cones, by an interior-point method."""
