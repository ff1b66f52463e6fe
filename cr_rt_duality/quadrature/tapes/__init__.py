"""An expression as a list of scalar operations, and what its form shows."""
