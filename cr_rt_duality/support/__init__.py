"""Errors, reductions, checks of arguments, timing and interrupts."""
