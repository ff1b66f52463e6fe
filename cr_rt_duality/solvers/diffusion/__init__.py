"""Quadratic energies of a scalar, with or without a reaction."""
