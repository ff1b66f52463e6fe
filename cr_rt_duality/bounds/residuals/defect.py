"""The work of a load r of which only the size on each cell is known:

    (r, e) ≤ C_F ‖r‖ ‖∇e‖,   or   (r, e) ≤ (|σ|, |∇e|)  for a field with −div σ ≥ |r|.

It stands for the defect of the flux and for the quadrature errors of f_h and g_h. The second
inequality is sharper if r is concentrated, or lies where the coefficient is large. It needs a
Dirichlet boundary, or else a cell that takes σ in.
"""

from contextlib import ExitStack

import numpy as np

from ...data import trace_factors
from ...mesh import Grid
from ...solvers import Laplacian, stiffest
from ...spaces import CellField
from ...support import SolverError, anywhere, largest, lengths, smallest, total

_MOST_FIELDS = 4


def residual_error(
    sizes: np.ndarray, laplacian: Laplacian, modulus: np.ndarray | float, local: float
) -> float:
    """What r can add to the root of a quadratic gap, which is `local` without it."""
    grid = laplacian.boundary.grid
    comm, volumes = grid.comm, grid.map.volumes
    weight = friedrichs(laplacian)[1] ** 2 / 2 * largest(comm, 1 / np.asarray(modulus))
    error = np.sqrt(weight * total(comm, sizes**2 * volumes))
    if error < 0.02 * local:
        return error
    stiffness, sink, carried = laplacian.extreme_sizes, np.zeros(len(volumes), bool), 0.0
    if not laplacian.boundary.has_dirichlet:
        if stiffness is None:
            return error
        # Take the mean on one stiff cell off e, which Friedrichs' inequality bounds as well.
        sink = stiffest(grid, stiffness)
        weight *= (1 + np.sqrt(grid.measure / total(comm, volumes[sink]))) ** 2
    # Poincaré's inequality there bounds the work of what the cell takes in.
    drain = total(comm, (grid.map.diameters / np.pi * np.sqrt(volumes / (2 * modulus)))[sink])
    # What a field leaves is weighed by the softest cell, so it may call for a further one.
    for _ in range(1 if stiffness is None else _MOST_FIELDS):
        intake = total(comm, sizes * volumes) / (total(comm, volumes[sink]) or np.inf)
        sigma, sizes = _comparison_field(sizes - intake * sink, laplacian)
        # The square of an affine field is convex, so the mean at the vertices is an upper bound.
        squares = (sigma**2).sum(axis=0).mean(axis=0) * volumes / (2 * modulus)
        carried += np.sqrt(total(comm, squares)) + intake * drain
        rest = np.sqrt(weight * total(comm, sizes**2 * volumes))
        error = min(error, carried + rest)
        if rest <= 0.02 * (local + carried):
            break
    return error


def with_remote(grid: Grid, squares: np.ndarray, remote: float, sizes: np.ndarray) -> np.ndarray:
    """Indicators whose sum has a root that is larger by `remote`, mostly where r is large."""
    local, shares = np.sqrt(total(grid.comm, squares)), sizes**2 * grid.map.volumes
    shares *= remote / (total(grid.comm, shares) or 1)
    return (local + remote) * (squares / (local or 1) + shares)


def residual_radius(sizes: np.ndarray, laplacian: Laplacian, flux: CellField) -> np.ndarray | float:
    """On each cell, the length of a field that does the work of r."""
    comm = flux.grid.comm
    if not (most := largest(comm, sizes)) > 0:
        return 0.0
    constant = friedrichs(laplacian)[0]
    is_small = constant * most < 1e-5 * largest(comm, np.abs(flux.coefficients))
    if is_small or not laplacian.boundary.has_dirichlet:
        return constant * most
    sigma, rest = _comparison_field(sizes, laplacian)
    return lengths(sigma, keep=2).max(axis=0) + constant * largest(comm, rest)


def _comparison_field(sizes: np.ndarray, laplacian: Laplacian) -> tuple[np.ndarray, np.ndarray]:
    """σ at the vertices, and the small rest by which −div σ falls short of the sizes."""
    boundary = laplacian.boundary
    sigma = laplacian.flux(sizes, 1e-8).joined(boundary.grid.exterior & ~boundary.dirichlet)
    return sigma.lowest_order.coefficients, np.maximum(sizes + sigma.divergence, 0)


def friedrichs(laplacian: Laplacian) -> tuple[float, float]:
    """Constants C with ‖e‖ ≤ C ‖∇e‖ in L¹ and in L², if e vanishes on the Dirichlet boundary.

    Without a Dirichlet boundary they hold once a suitable constant is taken off e.
    """
    boundary, grid = laplacian.boundary, laplacian.boundary.grid

    def work_out() -> tuple[float, float]:
        if not anywhere(grid.comm, grid.exterior & ~boundary.dirichlet):
            width = np.min(grid.box[1] - grid.box[0])
            return width / 2, width / np.pi
        with ExitStack() as resources:
            if boundary.coarsest is None and laplacian.extreme_sizes is None:
                return _from_unit_load(laplacian)
            return _from_unit_load(Laplacian(boundary.coarsest or boundary, resources))

    return boundary.once("friedrichs", work_out)


def _from_unit_load(laplacian: Laplacian) -> tuple[float, float]:
    """If −div σ ≥ m and σ·n = 0 where e is free, then m ∫ |e|^p ≤ p max|σ| ∫ |e|^(p−1) |∇e|."""
    boundary, grid, comm = laplacian.boundary, laplacian.boundary.grid, laplacian.boundary.grid.comm
    sigma = laplacian.flux(np.ones(grid.size), 1e-10).joined(grid.exterior & ~boundary.essential)
    if not (least := smallest(comm, -sigma.divergence)) > 0:
        raise SolverError("the starting mesh is too badly graded for a Friedrichs constant")
    ratio = largest(comm, lengths(sigma.lowest_order.coefficients, keep=2)) / least
    if boundary.has_dirichlet:
        return ratio, 2 * ratio
    # All of σ leaves through one facet, where the trace inequality controls e.
    cell = boundary.essential.any(axis=0)
    drain = total(comm, np.abs(sigma.outflow[boundary.essential]) / grid.map.volumes[cell]) / least
    h, (in_l1, in_l2) = total(comm, grid.map.diameters[cell]), trace_factors(grid.dim)
    return ratio + drain * in_l1 * h, 2 * ratio + np.sqrt(drain * in_l2) * h
