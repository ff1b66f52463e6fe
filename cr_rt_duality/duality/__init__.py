"""Projections, Marini formulas, admissible post-processing and gap indicators."""
