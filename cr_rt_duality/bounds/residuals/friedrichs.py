"""Friedrichs' inequality ‖e‖ ≤ C |||e|||, from a comparison field on the starting mesh.

Let −div σ + γ z ≥ m, with σ·n = 0 where e is free, and with γ as in coercivity.py. Then

    m ‖e‖² ≤ 2 max|σ / √a| ‖e‖ |||e||| + max z |||e|||².

Without a reaction, z = 0, and the same argument gives half of that constant in L¹.
"""

import numpy as np

from ...admissible import FluxSolver, finite, magnitudes, solved_flux
from ...data import Boundary, Reaction, trace_factors
from ...spaces import Flux
from ...support import SolverError, anywhere, largest, smallest, total
from .coercivity import coercivity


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
    return solved_flux(grid, outflow, boundary.neumann), np.maximum(finite(grid, z), 0) * (
        gamma > 0
    )
