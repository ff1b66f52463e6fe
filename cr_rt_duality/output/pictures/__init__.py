"""Figures of fields and of convergence."""
