"""The constants of Poincaré's and of the trace inequality on a simplex."""

import numpy as np

from ...mesh import Grid


def trace_factors(dim: int) -> tuple[float, float]:
    """Constants c in ∫_F |e − mean_T e|^p ≤ c h^p |F| / |T| ∫_T |∇e|^p, for p = 1 and 2."""
    return 1 / 2 + 1 / dim, 1 / np.pi**2 + 2 / (dim * np.pi)


def poincare_constants(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Constants C in ‖e − mean_T e‖ ≤ C ‖∇e‖_T, with the norm on each cell and on its facets."""
    ratios = trace_factors(grid.dim)[1] * grid.map.facet_measures / grid.map.volumes
    return grid.map.diameters / np.pi, grid.map.diameters * np.sqrt(ratios)
