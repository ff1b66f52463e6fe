"""Intervals for quantities."""
