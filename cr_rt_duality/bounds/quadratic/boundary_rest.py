"""Stokes flow whose divergence-free v lacks a small rest w of u_D on the boundary.

If w has no net flow, it has a divergence-free extension ℓ, and v + ℓ is admissible. With the stress
z, the gap's terms S_T = √(2 indicator) and L_T ≥ ‖√ν ∇ℓ‖_T,

    I(v) + ∫ z n·w − ½ Σ S_T²  ≤  min I  ≤  I(v) + ∫ z n·w + Σ (S_T L_T + ½ L_T²).

Only the size of ℓ is needed. It is any extension ℓ₀, less facet bubbles that take its flow through
inner facets, less a field in each cell that cancels the divergence. That field is at most 1/β times
the divergence, with the inf-sup constant β of the cell. docs/guarantees.md derives the bound of β.
"""

from dataclasses import replace

import numpy as np
import ufl

from ...admissible import Pair
from ...data import BoundaryData, Load, norms
from ...mesh import Grid
from ...quadrature import Pieces, UnknownIntegral, extremes, integrate
from ...spaces import DualField, Flux
from ...support import Expr, largest, lengths, smallest, total
from ..common.energy import QUADRATURE_SHARE, Bounds
from ..residuals.defect import with_remote
from ..residuals.friedrichs import friedrichs

# ‖∇b‖² / (|T| Σ |∇λ_i|²) for a facet's bubble of mean one is this, by dimension.
_BUBBLE = {2: 3.0, 3: 60 / 7}


def inverse_inf_sup(grid: Grid) -> np.ndarray:
    """An upper bound of 1/β on each cell."""
    steep = grid.map.inverse_heights
    inradius, edges = 1 / steep.sum(axis=0), grid.map.corners - grid.map.corners[:, :1]
    centre = (edges * steep).sum(axis=1, keepdims=True) * inradius
    reach = lengths(edges - centre, keep=2).max(axis=0) / inradius
    if grid.dim == 2:
        return 2 * reach
    inner, outer = 8 * (grid.map.diameters / (np.pi * inradius)) ** 2, 7 / 3 * reach
    return np.sqrt(1 + 4 * (outer + np.sqrt(outer**2 + inner)) ** 2)


def _cost_of_flow(grid: Grid) -> np.ndarray:
    """‖∇b‖ on each cell, for the bubble that carries a flow of one through each facet."""
    squares = _BUBBLE[grid.dim] * grid.map.volumes * (grid.map.gradients**2).sum(axis=(0, 1))
    return np.sqrt(squares) / grid.map.facet_measures


def defect_norm(pair: Pair[DualField], load: Load) -> float:
    """The L² norm of what the flux's divergence may miss."""
    grid = load.grid
    return np.sqrt(grid.integral((pair.y.defect + load.uncertainty) ** 2))


def _norms(w: Expr, pieces: Pieces, atol: float) -> np.ndarray:
    if (found := norms(w, pieces, 2, atol)) is None:
        raise UnknownIntegral("u_D is too singular to be bounded")
    return found


def with_boundary_rest(
    bounds: Bounds,
    pair: Pair[Flux],
    load: Load,
    u_D: BoundaryData,
    viscosity: Expr,
    least: np.ndarray,
) -> Bounds:
    """The bounds for u_D itself, from those for the boundary values of v.

    Args:
        least: A lower bound of the viscosity on each cell.
    """
    if (rest := pair.v.rest) is None:
        return bounds
    grid, boundary, comm = load.grid, load.boundary, load.grid.comm
    gap, normal = total(comm, bounds.indicators), ufl.FacetNormal(grid.mesh)
    most = extremes(viscosity, Pieces.of(grid), lambda found: found.high <= 2 * found.most).high
    stiffest, factors = largest(comm, most), 1 + np.sqrt(grid.dim) * inverse_inf_sup(grid)
    accuracy = QUADRATURE_SHARE * np.sqrt(gap / stiffest) / largest(comm, factors)

    near = grid.strip(boundary.dirichlet)
    cells, open_facets = Pieces.of(grid, near), near & ~boundary.dirichlet
    slopes, flows = np.zeros(grid.size), np.zeros(open_facets.shape)
    slopes[near] = _norms(ufl.grad(rest), cells, accuracy)
    facets, shortest = Pieces.of(grid, open_facets), smallest(comm, grid.map.diameters)
    across = _norms(ufl.dot(rest, normal), facets, accuracy * np.sqrt(shortest))
    flows[open_facets] = across * np.sqrt(facets.measures)

    # What v's flow through the Dirichlet facets misses is carried off on the starting mesh.
    held, start = Pieces.of(grid, boundary.dirichlet), (boundary.coarsest or boundary).grid
    start_factor = largest(comm, 1 + np.sqrt(grid.dim) * inverse_inf_sup(start))
    carrying = start_factor * np.sqrt(total(comm, _cost_of_flow(start).sum(axis=0) ** 2))
    missed = integrate(ufl.dot(rest, normal), held, 0, "u_D", atol=accuracy / carrying)
    leaks = np.bincount(held.cells, np.abs(missed.value) + missed.error, grid.size)
    divergence = np.sqrt(total(comm, leaks**2 / grid.map.volumes))
    far = carrying * total(comm, leaks) + start_factor * divergence

    sizes = factors * (slopes + (flows * _cost_of_flow(grid)).sum(axis=0))
    own, far = np.sqrt(most) * sizes, np.sqrt(stiffest) * far
    local = np.sqrt(2 * bounds.indicators) * own + own**2 / 2
    extension = np.sqrt(total(comm, own**2)) + far
    remote = (np.sqrt(2 * gap) + extension) * far
    # The flux's residual works on ℓ too, which unlike the error has boundary values.
    inside = np.sqrt(total(comm, _norms(rest, cells, accuracy * grid.extent) ** 2))
    constant = friedrichs(boundary, pair.y.solver)[1]
    inside += 3 * constant * extension / np.sqrt(smallest(comm, least))
    remote += 2 * defect_norm(pair, load) * inside

    traction = ufl.dot(bounds.y.field, normal)
    work = integrate(ufl.dot(traction, rest), held, 0, "u_D", atol=QUADRATURE_SHARE * gap)
    errors = np.bincount(held.cells, work.error, grid.size)
    added = local + 2 * remote * bounds.indicators / (gap or 1) + 2 * errors
    shift = total(comm, work.value) + total(comm, local + errors) + remote
    # The minimiser is within √(2 gap) of v + ℓ.
    excess = (np.sqrt(2 * (gap + total(comm, added))) + extension) ** 2 / 2
    misfit = bounds.misfit and bounds.misfit._replace(rest=bounds.misfit.rest + local)
    circle = bounds.circle
    assert circle is not None
    squares = (np.sqrt(circle.squares) + own / np.sqrt(2)) ** 2
    circle = circle._replace(
        unknown=circle.unknown + extension,
        squares=with_remote(grid, squares, far / np.sqrt(2), leaks / grid.map.volumes),
        lacking=rest,
        extension=(extension, inside),
    )
    return replace(
        bounds,
        circle=circle,
        upper=bounds.upper + shift,
        indicators=bounds.indicators + added,
        excess=excess,
        misfit=misfit,
    )
