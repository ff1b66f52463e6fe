"""From discrete data to candidates: linear, Newton, interior-point and saddle-point solvers."""
