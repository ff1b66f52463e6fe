"""Means, moments, norms and ranges of any expression."""
