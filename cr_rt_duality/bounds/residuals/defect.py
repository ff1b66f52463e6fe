"""The work of a load r of which only the size on each cell is known:

    (r, e) ≤ C_F ‖r‖ ‖∇e‖,   or   (r, e) ≤ (|σ|, |∇e|)  for a field with −div σ ≥ |r|.

It stands for the defect of the flux and for the quadrature errors of f_h and g_h. The second
inequality is sharper if r is concentrated, or lies where the coefficient is large. It needs a
Dirichlet boundary, or else a cell that takes σ in.
"""

import numpy as np

from ...admissible import Dual, FluxSolver, finite, magnitudes, solved_flux
from ...data import Boundary, Reaction
from ...mesh import Grid, stiffest
from ...spaces import Flux
from ...support import largest, total
from .friedrichs import coercivity, comparison_field, friedrichs, friedrichs_with

_MOST_FIELDS = 4


def residual_error(
    sizes: np.ndarray,
    boundary: Boundary,
    solver: FluxSolver,
    modulus: np.ndarray | float,
    local: float,
) -> float:
    """What r can add to the root of a quadratic gap, which is `local` without it."""
    grid, comm, volumes = boundary.grid, boundary.grid.comm, boundary.grid.map.volumes
    weight = friedrichs(boundary, solver)[1] ** 2 / 2 * largest(comm, 1 / np.asarray(modulus))
    error = np.sqrt(weight * total(comm, sizes**2 * volumes))
    if error < 0.02 * local:
        return error
    stiffness, sink, carried = solver.extreme_sizes, np.zeros(len(volumes), bool), 0.0
    if not boundary.has_dirichlet:
        if stiffness is None:
            return error
        # Take the mean on one stiff cell off e, which Friedrichs' inequality bounds as well.
        sink = stiffest(grid, np.abs(finite(grid, stiffness)))
        weight *= (1 + np.sqrt(grid.measure / total(comm, volumes[sink]))) ** 2
    # Poincaré's inequality there bounds the work of what the cell takes in.
    drain = total(comm, (grid.map.diameters / np.pi * np.sqrt(volumes / (2 * modulus)))[sink])
    # What a field leaves is weighed by the softest cell, so it may call for a further one.
    for _ in range(1 if stiffness is None else _MOST_FIELDS):
        intake = total(comm, sizes * volumes) / (total(comm, volumes[sink]) or np.inf)
        sigma, sizes = _carried(sizes - intake * sink, boundary, solver)
        carried += _root(sigma, modulus) + intake * drain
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


def residual_radius(sizes: np.ndarray, boundary: Boundary, y: Dual[Flux]) -> np.ndarray | float:
    """On each cell, the length of a field that does the work of r."""
    comm = boundary.grid.comm
    if not (most := largest(comm, sizes)) > 0:
        return 0.0
    constant = friedrichs(boundary, y.solver)[0]
    is_small = constant * most < 1e-5 * largest(comm, np.abs(y.flux.field.coefficients))
    if is_small or not boundary.has_dirichlet:
        return constant * most
    sigma, rest = _carried(sizes, boundary, y.solver)
    return magnitudes(sigma) + constant * largest(comm, rest)


def absorbed_error(
    sizes: np.ndarray, reaction: Reaction, modulus: np.ndarray, solver: FluxSolver, local: float
) -> float:
    """Like `residual_error`, with a reaction."""
    grid, constant = reaction.boundary.grid, friedrichs_with(reaction, modulus, solver)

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
    sigma = comparison_field(reaction.boundary, solver, modulus, gamma, sizes)[0]
    return min(error, _root(sigma, modulus) + directly(np.maximum(sizes + sigma.divergence, 0)))


def _carried(sizes: np.ndarray, boundary: Boundary, solver: FluxSolver) -> tuple[Flux, np.ndarray]:
    """σ, and the small rest by which −div σ falls short of the sizes."""
    grid = boundary.grid
    sigma = solved_flux(grid, solver.outflow(sizes, 1e-8), grid.exterior & ~boundary.dirichlet)
    return sigma, np.maximum(sizes + sigma.divergence, 0)


def _root(sigma: Flux, modulus: np.ndarray | float) -> float:
    """A bound of ‖σ / √(2a)‖. A square is convex, so its mean at the vertices is an upper bound."""
    squares = (sigma.lowest_order.coefficients**2).sum(axis=0).mean(axis=0)
    return np.sqrt(sigma.grid.integral(squares / (2 * modulus)))
