"""The constraint on the flux, however inexact the solve behind it was:

y ∈ H(div),   | Π_h div y + f_h | ≤ defect on each cell,   π_h y·n = g_h on Neumann facets.
"""

from dataclasses import replace

import numpy as np

from ..data import Load
from ..spaces import CellField, Flux
from ..support import lengths, total, totals
from .candidates import FluxSolver, finite
from .normal_jumps import without_normal_jumps
from .pair import Dual

_ROUNDING = 64 * np.finfo(float).eps
MOST_REPAIRS = 4
_TINY_CELL = 1e-6


def equilibrate(
    y: Flux,
    load: Load,
    solver: FluxSolver,
    source: np.ndarray | float = 0.0,
    forces: np.ndarray | float = 0.0,
) -> Dual[Flux]:
    """Join the flux across facets, and lift what is then left of its residual.

    Args:
        source: What div y + f_h is to be on each cell.
        forces: What the outflow is to have besides that of g_h, off the Dirichlet boundary.
    """
    grid, prescribed = y.grid, y.grid.exterior & ~load.boundary.dirichlet
    wanted, outflow = (source - load.means) * grid.map.volumes, load.outflow + forces
    y, previous = without_normal_jumps(y), np.inf
    for repairs_left in range(MOST_REPAIRS, -1, -1):
        y = y.joined(prescribed, outflow)
        residual = y.outflow.sum(axis=-2) - wanted
        size = lengths(np.abs(y.outflow).sum(axis=-2))
        defect = np.maximum(lengths(residual) - _ROUNDING * size, 0) / grid.map.volumes
        weight, rtol = weigh_defect(load, defect, size)
        if rtol is None or weight > previous / 2 or not repairs_left:
            break
        previous = weight
        change = finite(grid, solver.outflow(residual / grid.map.volumes, rtol))
        y = replace(y, outflow=y.outflow + change)
    # In tiny cells rounding is harmless too, but its L² norm does not show that.
    is_large = grid.map.diameters > _TINY_CELL * grid.extent
    whole = (lengths(residual) + _ROUNDING / 16 * size) / grid.map.volumes
    return Dual(y, np.where(is_large, whole, defect), solver)


def weigh_defect(load: Load, defect: np.ndarray, flows: np.ndarray) -> tuple[float, float | None]:
    """About what a defect adds to the gap's root, and the accuracy of a repair, if it needs one."""
    grid = load.grid
    weight = grid.extent * np.sqrt(grid.integral(defect**2))
    norm = np.sqrt(total(grid.comm, flows**2 * grid.map.volumes ** (2 / grid.dim - 1)))
    negligible = norm * load.scheme.negligible_defect
    return weight, None if weight <= negligible else max(negligible / weight / 30, 1e-10)


def with_own_source(y: Flux, load: Load, solver: FluxSolver, guess: CellField | None) -> Dual[Flux]:
    """For an energy with a term ψ: the flux balanced with the divergence that it comes with.

    Args:
        guess: At a higher degree, a field whose variation in each cell div y + f_h has.
    """
    grid, means = y.grid, y.divergence + load.means
    if not load.boundary.has_dirichlet:
        means += (load.net - totals(grid.comm, means * grid.map.volumes))[..., None] / grid.measure
    varying = (
        0 if guess is None else guess.coefficients - guess.coefficients.mean(-2, keepdims=True)
    )
    source = CellField(grid, means[..., None, :] + varying)
    return replace(equilibrate(y, load, solver, means), source=source)
