"""Friedrichs' inequality ‖e‖ ≤ C |||e|||, from a comparison field on the starting mesh.

The norm is |||e|||² = ‖A^½ ∇e‖² + ‖√c e‖² + ‖√robin e‖², and γ ‖e‖²_T ≤ |||e|||²_T on each cell.
Let −div σ + γ z ≥ m, with σ·n = 0 where e is free. Then

    m ‖e‖² ≤ 2 max|σ / √a| ‖e‖ |||e||| + max z |||e|||².

Without a reaction, z = 0, and the same argument gives half of that constant in L¹.
"""

import numpy as np

from ...admissible import FluxSolver, finite, magnitudes, solved_flux
from ...data import Boundary, Reaction, nonzero_pieces, norms, poincare_constants, trace_factors
from ...quadrature import Pieces, is_polynomial
from ...spaces import Flux
from ...support import Expr, SolverError, anywhere, largest, smallest, total


def _constant(
    sigma: Flux, a: np.ndarray | float, gamma: np.ndarray | float, z: np.ndarray | float, fault: str
) -> tuple[float, float]:
    """C and m."""
    comm = sigma.grid.comm
    if not (least := smallest(comm, gamma * z - sigma.divergence)) > 0:
        raise SolverError(fault)
    slope = largest(comm, magnitudes(sigma) / np.sqrt(a))
    return (slope + np.sqrt(slope**2 + least * largest(comm, z))) / least, least


def friedrichs(boundary: Boundary, solver: FluxSolver) -> tuple[float, float]:
    """Constants C with ‖e‖ ≤ C ‖∇e‖ in L¹ and in L², if e vanishes on the Dirichlet boundary.

    Without a Dirichlet boundary they hold once a suitable constant is taken off e.
    """
    start = boundary.coarsest or boundary
    grid, comm, outlet = start.grid, start.grid.comm, start.essential

    def work_out() -> tuple[float, float]:
        if not anywhere(comm, grid.exterior & ~start.dirichlet):
            width = np.min(grid.box[1] - grid.box[0])
            return width / 2, width / np.pi
        sigma = solved_flux(grid, solver.unit_outflow(start), grid.exterior & ~outlet)
        fault = "the starting mesh is too badly graded for a Friedrichs constant"
        constant, least = _constant(sigma, 1.0, 0.0, 0.0, fault)
        if start.has_dirichlet:
            return constant / 2, constant
        # All of σ leaves through one facet, where the trace inequality controls e.
        cell = outlet.any(axis=0)
        drain = total(comm, np.abs(sigma.outflow[outlet]) / grid.map.volumes[cell]) / least
        h, (in_l1, in_l2) = total(comm, grid.map.diameters[cell]), trace_factors(grid.dim)
        return constant / 2 + drain * in_l1 * h, constant + np.sqrt(drain * in_l2) * h

    return boundary.once("friedrichs", work_out)


def friedrichs_with(reaction: Reaction, modulus: np.ndarray, solver: FluxSolver) -> float:
    """C for the norm with a reaction, which needs no Dirichlet boundary."""
    boundary = reaction.boundary

    def work_out() -> float:
        gamma, ones = coercivity(reaction, modulus), np.ones(boundary.grid.size)
        sigma, z = comparison_field(boundary, solver, modulus, gamma, ones)
        fault = "c and robin are too small to hold the solution on this mesh"
        return _constant(sigma, modulus, gamma, z, fault)[0]

    return boundary.once("friedrichs with a reaction", work_out)


def comparison_field(
    boundary: Boundary, solver: FluxSolver, modulus: np.ndarray, gamma: np.ndarray, load: np.ndarray
) -> tuple[Flux, np.ndarray]:
    """σ and z with about −div σ + γ z = load, and exactly σ·n = 0 off the Dirichlet boundary."""
    grid, nothing = boundary.grid, np.zeros(boundary.neumann.shape)
    outflow, z, _ = solver.reacting(gamma, nothing, modulus)(load, nothing, 1e-10)
    sigma = solved_flux(grid, outflow, boundary.neumann)
    return sigma, np.maximum(finite(grid, z), 0) * (gamma > 0)


def coercivity(reaction: Reaction, modulus: np.ndarray) -> np.ndarray:
    """γ. With a weight w ≥ 0, (w, 1) mean e = (w, e) − (w, e − mean e) bounds the mean of e."""
    grid, (in_cell, in_facets) = reaction.boundary.grid, poincare_constants(reaction.boundary.grid)

    def through(weight: Expr, pieces: Pieces, least: np.ndarray, spread: np.ndarray) -> np.ndarray:
        volumes, mass = grid.map.volumes[pieces.cells], np.maximum(least, 0) * pieces.measures
        sizes = mass / np.sqrt(pieces.measures)
        if not is_polynomial(grid, weight, 0) and (sizes := norms(weight, pieces, 2)) is None:
            return 0 * mass
        slope = in_cell[pieces.cells] + np.sqrt(volumes) * spread * sizes / (mass + (mass == 0))
        return mass / (volumes + mass * slope**2 / modulus[pieces.cells])

    cells = Pieces.of(grid)
    gamma = reaction.least.copy()
    if not is_polynomial(grid, reaction.c, 0):
        gamma = np.fmax(gamma, through(reaction.c, cells, np.subtract(*reaction.c_means), in_cell))
    for facets, robin in nonzero_pieces(grid, reaction.robin):
        least = np.subtract(*reaction.robin_means)[place := (facets.facets, facets.cells)]
        np.maximum.at(gamma, facets.cells, through(robin, facets, least, in_facets[place]))
    return gamma
