"""Integrals with bounds of their errors."""
