"""Smooth nonlinear energies, by Newton's method."""
