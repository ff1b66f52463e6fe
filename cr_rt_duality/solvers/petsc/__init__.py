"""Sparse linear systems, from one small matrix a cell."""
