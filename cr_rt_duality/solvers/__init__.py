"""Minimising discrete energies with PETSc: linear, Newton, constrained and saddle point."""
