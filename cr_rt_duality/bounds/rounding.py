"""What rounding can change, for the degrees whose gaps come close to that. In the energy of v,

    |computed − true| ≤ Σ 1e-14 · shape_T · (sizes of the terms on T) + noise of the formulas.

The factor is several times what the rules, the products and the pairwise sums lose together. The
noise is that of the density, the loads and u_D, which may cancel or lie far from the origin.
"""

from typing import NamedTuple

import numpy as np

from ..admissible import Pair
from ..data import Load
from ..mesh import Grid
from ..quadrature import Evaluator, Pieces, is_polynomial, rounding_noise, sampled
from ..spaces import differentiate, rule
from ..support import Expr, lengths

_UNIT, _JUMPS = 1e-14, 1e-13


class Rounding(NamedTuple):
    """The allowances of each cell.

    Attributes:
        energy: For the energy of v.
        flux: The L² norm of a field that does the work of the errors in the flux and in the loads.
        gradient: That of the gradient of a function that makes up for the errors in u_D.
    """

    energy: np.ndarray
    flux: np.ndarray
    gradient: np.ndarray


def rounding_of(pair: Pair, load: Load, density: Expr, sizes: np.ndarray) -> Rounding:
    """The allowances, given the integrand of the stored energy and the sizes of all terms."""
    grid, y, held = pair.y.flux.grid, pair.y.flux, load.boundary.dirichlet | load.boundary.contact
    steepest, roots = lengths(grid.gradients, keep=2).max(axis=0), np.sqrt(grid.volumes)
    energy = of_sums(grid, sizes)
    lost = Evaluator(grid, density).rounding_errors(of_points=True)
    energy += np.nan_to_num(lost, posinf=0) * grid.volumes
    energy += pair.v.miss * (lengths(y.outflow, keep=2) * held).sum(axis=0)
    work, flux = of_loads(load, pair.v.function)
    flux += _JUMPS * roots * lengths(y.field.coefficients, keep=2).mean(axis=0)
    gradient = pair.v.miss * load.degree * steepest * roots * held.any(axis=0)
    return Rounding(energy + work, flux, gradient)


def of_sums(grid: Grid, sizes: np.ndarray) -> np.ndarray:
    """For each cell's integrals, given the sizes of their terms."""
    # On a thin cell, the gradients and the volume are differences of larger numbers.
    steepest = lengths(grid.gradients, keep=2).max(axis=0)
    return _UNIT * np.maximum(grid.diameters * steepest / 4, 1) * sizes


def of_loads(load: Load, v: Expr) -> tuple[np.ndarray, np.ndarray]:
    """For the noise in the formulas of f and g: in their work on v, and as a flux."""
    grid = load.boundary.grid
    (energy, flux), roots = np.zeros((2, grid.size)), np.sqrt(grid.volumes)
    for flags, datum in [(None, load.f), *load.g]:
        if load.potential is not None or not is_polynomial(grid, datum, 0):
            pieces = Pieces.of(grid, flags)
            noise = rounding_noise(datum, pieces)
            if load.potential is not None and flags is None:  # f − ∇q may be constant, and cancel.
                slopes = differentiate(grid, load.potential.coefficients)
                noise += of_sums(grid, lengths(slopes, keep=2).max(axis=0)) / 10
            values = sampled(v, pieces, rule(pieces.dim, 2)[0])
            np.add.at(
                energy, pieces.cells, noise * pieces.measures * lengths(values, keep=2).max(axis=0)
            )
            np.add.at(
                flux,
                pieces.cells,
                noise * roots[pieces.cells] * (grid.extent if flags is None else 1),
            )
    return energy, flux
