"""Users' data on a level: the load, boundary values, coefficients and densities."""
