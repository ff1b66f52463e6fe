"""Tapes run on affine forms and on complex discs, which bound their values on pieces."""
