"""What rounding can change. In the energy of v,

    |computed − true| ≤ Σ 1e-14 · shape_T · (sizes of the terms on T) + noise of the formulas.

The factor is several times what the rules, the products and the pairwise sums lose together. The
noise is that of the density, the loads and u_D, which may cancel or lie far from the origin.
"""

from dataclasses import replace

import numpy as np

from ...admissible import Pair
from ...data import Load
from ...mesh import Grid
from ...quadrature import EPSILON, Evaluator, Pieces, is_polynomial, rounding_noise, sampled
from ...spaces import DualField, differentiate, rule
from ...support import Expr, lengths, total
from .energy import Bounds, Energy, Misfit

_UNIT, _JUMPS = 1e-14, 1e-13
# The share of the gap from which the errors of quadrature guide the refinement.
NOTICEABLE = 0.3


def quadratic_rounding(
    pair: Pair[DualField], load: Load, density: Expr, sizes: np.ndarray, modulus: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The allowances of each cell, given the stored energy's integrand and the sizes of all terms.

    Returns:
        That for the energy of v; what the errors in the flux, the loads and u_D add to the root of
        an indicator; and the work of the constraints' forces where v may be just beyond them.
    """
    grid, y = pair.y.flux.grid, pair.y.flux
    held = grid.exterior & ~load.boundary.neumann
    steepest, roots = grid.map.inverse_heights.max(axis=0), np.sqrt(grid.map.volumes)
    energy = of_energy(pair, held, density, sizes)
    # The L² norms of a field that does the errors' work, and of a gradient that makes up for u_D.
    work, flux = of_loads(load, pair.v.function)
    length = lengths(y.field.coefficients, keep=2).mean(axis=0)
    flux += _JUMPS * roots * length
    gradient = pair.v.miss * load.degree * steepest * roots * held.any(axis=0)
    gradient *= pair.v.is_missed
    # The multiplier of an obstacle, or a bound of that of a slope or of the pressure.
    source = pair.y.source
    forces = length if source is None else lengths(source.coefficients, keep=2).mean(axis=0)
    root = (flux / np.sqrt(modulus) + gradient * np.sqrt(modulus)) / np.sqrt(2)
    return energy + work, root, pair.v.breach * forces * grid.map.volumes


def of_energy(
    pair: Pair[DualField], held: np.ndarray, density: Expr, sizes: np.ndarray
) -> np.ndarray:
    """For the energy without its loads. The flags are those of the facets that hold v."""
    grid, y = pair.y.flux.grid, pair.y.flux
    lost = Evaluator(grid, density).rounding_errors(of_points=True)
    energy = of_sums(grid, sizes) + np.nan_to_num(lost, posinf=0) * grid.map.volumes
    energy += pair.v.miss * (lengths(y.outflow, keep=2) * held).sum(axis=0)
    return energy + _drift(grid) * sizes


def _drift(grid: Grid) -> np.ndarray:
    """The share of each cell by which rounded midpoints may have moved its boundary facets."""
    facets, cells = np.nonzero(grid.exterior)
    vertices = (facets + np.arange(1, grid.dim + 1)[:, None]) % (grid.dim + 1)
    corners = grid.map.corners[:, vertices, cells]
    # A coordinate that the vertices of a facet share stays exact.
    errors = 2 * EPSILON * np.abs(corners).max(axis=1) * (np.ptp(corners, axis=1) > 0)
    shares = (errors * np.abs(grid.map.gradients[:, facets, cells])).sum(axis=0)
    return np.bincount(cells, grid.dim * shares, grid.size)


def of_sums(grid: Grid, sizes: np.ndarray) -> np.ndarray:
    """For each cell's integrals, given the sizes of their terms."""
    # On a thin cell, the gradients and the volume are differences of larger numbers.
    steepest = grid.map.inverse_heights.max(axis=0)
    return _UNIT * np.maximum(grid.map.diameters * steepest / 4, 1) * sizes


def of_loads(load: Load, v: Expr) -> tuple[np.ndarray, np.ndarray]:
    """For the noise in the formulas of f and g: in their work on v, and as a flux."""
    grid = load.grid
    (energy, flux), roots = np.zeros((2, grid.size)), np.sqrt(grid.map.volumes)
    for flags, datum in [(None, load.f), *load.g]:
        if load.potential is not None or not is_polynomial(grid, datum, 0):
            pieces = Pieces.of(grid, flags)
            noise = rounding_noise(datum, pieces)
            if load.potential is not None and flags is None:  # f − ∇q may be constant, and cancel.
                slopes = differentiate(grid, load.potential.coefficients)
                noise += of_sums(grid, lengths(slopes, keep=2).max(axis=0)) / 10
            most = lengths(sampled(v, pieces, rule(pieces.dim, 2)[0]), keep=2).max(axis=0)
            reach = grid.extent if flags is None else 1
            np.add.at(energy, pieces.cells, noise * pieces.measures * most)
            np.add.at(flux, pieces.cells, noise * roots[pieces.cells] * reach)
    return energy, flux


def widened(
    bounds: Bounds,
    energy: Energy,
    rounding: np.ndarray,
    noise: np.ndarray | float = 0.0,
    misfit: Misfit | None = None,
) -> Bounds:
    """The bounds with an allowance for the rounding of the energy on both sides.

    Args:
        noise: The part of the indicators that stands for rounding already.
        misfit: The parts of the indicators, without quadrature errors and remote terms.
    """
    comm = bounds.y.grid.comm
    if misfit is not None:
        # Quadrature spends its allowance wherever that is cheapest, which says nothing of the mesh.
        overheads = energy.errors + 2 * energy.term_errors.sum(axis=0) + misfit.remote
        is_noticeable = total(comm, overheads) > NOTICEABLE * total(comm, bounds.indicators)
        misfit = misfit._replace(rest=misfit.rest + overheads * is_noticeable)
    return replace(
        bounds,
        upper=bounds.upper + total(comm, rounding),
        indicators=bounds.indicators + 2 * rounding,
        rounding=2 * total(comm, rounding + noise),
        misfit=misfit,
    )
