"""Lagrange and Crouzeix–Raviart functions."""
