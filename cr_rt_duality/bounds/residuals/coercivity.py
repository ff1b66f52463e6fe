"""How firmly a reaction holds a function, in the norm |||e|||² = ‖A^½ ∇e‖² + ‖√c e‖² + ‖√robin e‖²:

    γ ‖e‖²_T ≤ |||e|||²_T  on each cell,   and   ‖e‖ ≤ C |||e|||  on the domain.

They bound the work of a load r of which only the size on each cell is known.
"""

import numpy as np

from ...data import Reaction, norms, poincare_constants
from ...quadrature import Pieces, is_polynomial
from ...solvers import Minimisation, Sinks
from ...spaces import Flux
from ...support import Expr, SolverError, largest, lengths, smallest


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
    for flags, robin in reaction.robin:
        if robin != 0:
            facets, least = Pieces.of(grid, flags), np.subtract(*reaction.robin_means)[flags]
            np.maximum.at(gamma, facets.cells, through(robin, facets, least, in_facets[flags]))
    return gamma


def _comparison(
    task: Minimisation, modulus: np.ndarray, gamma: np.ndarray, load: np.ndarray
) -> tuple[Flux, np.ndarray]:
    """σ and z with about −div σ + γ z = load, and exactly σ·n = 0 off the Dirichlet boundary."""
    nothing = np.zeros(task.boundary.neumann.shape)
    sigma, z, _ = Sinks(task, lambda: modulus, gamma, nothing).drain(load, nothing, 1e-10)
    return sigma.joined(task.boundary.neumann), np.maximum(z, 0) * (gamma > 0)


def friedrichs_with(reaction: Reaction, modulus: np.ndarray, task: Minimisation) -> float:
    """C. If −div σ + γ z ≥ m, then m ‖e‖² ≤ 2 max|σ / √a| ‖e‖ |||e||| + max z |||e|||²."""

    def work_out() -> float:
        comm, gamma = task.grid.comm, coercivity(reaction, modulus)
        sigma, z = _comparison(task, modulus, gamma, np.ones(task.grid.size))
        if not (least := smallest(comm, gamma * z - sigma.divergence)) > 0:
            raise SolverError("c and robin are too small to hold the solution on this mesh")
        slope = largest(comm, lengths(sigma.lowest_order.coefficients, keep=2) / np.sqrt(modulus))
        return (slope + np.sqrt(slope**2 + least * largest(comm, z))) / least

    return reaction.boundary.once("friedrichs with a reaction", work_out)


def absorbed_error(
    sizes: np.ndarray, reaction: Reaction, modulus: np.ndarray, task: Minimisation, local: float
) -> float:
    """What r can add to the root of the gap, which is `local` without it."""
    grid, constant = task.grid, friedrichs_with(reaction, modulus, task)

    def norm(values: np.ndarray) -> float:
        return np.sqrt(grid.integral(values**2) / 2)

    if (error := constant * norm(sizes)) <= 0.02 * local:
        return error
    gamma = coercivity(reaction, modulus)

    def directly(r: np.ndarray) -> float:
        return min(
            norm(r * is_held / np.sqrt(gamma + ~is_held)) + constant * norm(r * ~is_held)
            for is_held in (gamma > 0, gamma * constant**2 > 1)
        )

    if (error := min(error, directly(sizes))) <= 0.02 * local:
        return error
    sigma = _comparison(task, modulus, gamma, sizes)[0]
    # The square of an affine field is convex, so the mean at the vertices is an upper bound.
    carried = norm(np.sqrt((sigma.lowest_order.coefficients**2).sum(axis=0).mean(axis=0) / modulus))
    return min(error, carried + directly(np.maximum(sizes + sigma.divergence, 0)))
