"""The complementarity term on the contact boundary, ∫ p (v − χ) with the pressure p ≥ 0."""

import numpy as np

from ...admissible import Pair
from ...quadrature import Pieces, integrate
from ...spaces import Flux
from ...support import anywhere


def contact_work(pair: Pair[Flux]) -> np.ndarray:
    """An upper bound of the term for each cell."""
    if pair.y.pressure is None:
        return (pair.y.forces * pair.v.height).sum(axis=0)
    grid, work = pair.y.flux.grid, np.zeros(pair.y.flux.grid.size)
    for pressed, pressure in pair.y.pressure:
        for flags, height in pair.v.heights:
            if anywhere(grid.comm, pressed & flags):
                facets = Pieces.of(grid, pressed & flags)
                found = integrate(pressure * height, facets, 1e-2, "chi")
                np.add.at(work, facets.cells, found.value + found.error)
    return work
