"""Bounds for all other energies."""
