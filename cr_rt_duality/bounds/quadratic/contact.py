"""The complementarity term on the contact boundary, ∫ p (v − χ) with the pressure p ≥ 0."""

import numpy as np

from ...admissible import Pair
from ...data import nonzero_pieces
from ...quadrature import integrate
from ...spaces import Flux


def contact_work(pair: Pair[Flux]) -> np.ndarray:
    """An upper bound of the term for each cell."""
    if pair.y.pressure is None:
        return (pair.y.forces * pair.v.height).sum(axis=0)
    grid, work = pair.y.flux.grid, np.zeros(pair.y.flux.grid.size)
    products = [(a & b, p * height) for a, p in pair.y.pressure for b, height in pair.v.heights]
    for facets, product in nonzero_pieces(grid, products):
        found = integrate(product, facets, 1e-2, "chi")
        np.add.at(work, facets.cells, found.value + found.error)
    return work
