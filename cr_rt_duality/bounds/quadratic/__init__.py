"""Bounds for energies that grow like a square."""
