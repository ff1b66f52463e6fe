"""What all bounds share: the energy of v, and the allowances for rounding."""
