"""Bounds for a quadratic density φ with the modulus a, with or without constraints:

I(v) − min I ≤ ( (Σ (√gap_T + ‖τ‖_T / √(2a))²)^½ + residual error )² + complementarity.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import ufl

from ..admissible import Pair
from ..data import Density, Load
from ..quadrature import Pieces, sampled
from ..spaces import rule
from ..support import Expr, anywhere, total
from .energy import Bounds, Hypercircle, Misfit, Norm, integrate_energy
from .oscillation import oscillation
from .residual import residual_error, with_remote
from .rounding import of_sums, rounding_of
from .widening import widened


class Imbalance(NamedTuple):
    """What a flux leaves of the load, if the scalar inequalities do not cover it.

    Attributes:
        tau: The norm of τ on each cell.
        forces: What each cell's residual can add to the root of the gap.
        rounding: A further allowance for each cell's energy.
    """

    tau: np.ndarray
    forces: np.ndarray
    rounding: np.ndarray


def quadratic_bounds(
    pair: Pair,
    load: Load,
    density: Density,
    gap: Expr | None = None,
    modulus: np.ndarray | float = 1.0,
    slack: Expr = 0,
    boundary_slack: np.ndarray | float = 0.0,
    stress: Expr | None = None,
    binding: Expr | None = None,
    shear: Expr | None = None,
    imbalance: Imbalance | None = None,
) -> Bounds:
    """The bounds from an admissible pair.

    Args:
        density: φ, as a function of the gradient.
        gap: φ(∇v) − ∇v·y + φ*(y), in a form that is visibly non-negative; by default φ(∇v − y).
        modulus: A lower bound of the eigenvalues of D²φ on each cell.
        slack: The integrand of a complementarity term.
        boundary_slack: The integral of such a term over each cell's facets.
        stress: Dφ(∇v); by default ∇v.
        binding: Positive where a constraint acts whose complementarity is a part of `gap`.
        shear: The part of y that should equal the stress; by default all.
    """
    v, y, grid = pair.v.function, pair.y.flux, pair.y.flux.grid
    gap = density(ufl.grad(v) - y.field) if gap is None else gap
    load, tau = (load, imbalance.tau) if imbalance else oscillation(load, pair.y, power=2)
    energy = integrate_energy(
        grid, v, density(ufl.grad(v)), [gap, slack], load, binding is not None
    )
    squares, slacks = energy.terms
    oscillations = tau / np.sqrt(2 * modulus)
    if load.degree > 1:
        rounding = rounding_of(pair, load, density(ufl.grad(v)), energy.sizes)
        if imbalance:
            rounding = rounding._replace(energy=rounding.energy + imbalance.rounding)
        noise = (rounding.flux / np.sqrt(modulus) + rounding.gradient * np.sqrt(modulus)) / np.sqrt(
            2
        )
        oscillations = oscillations + noise
    if oscillations.any():
        squares = (np.sqrt(squares) + oscillations) ** 2
    local_squares, remote = squares, 0.0
    if imbalance:
        remote = total(grid.comm, imbalance.forces)
        squares = with_remote(grid, squares, remote, np.sqrt(imbalance.forces / grid.volumes))
    elif anywhere(grid.comm, sizes := pair.y.defect + load.uncertainty):
        local = np.sqrt(total(grid.comm, squares))
        remote = residual_error(sizes, pair.y.laplacian, modulus, local)
        squares = with_remote(grid, squares, remote, sizes)
    norm = Norm("energy", lambda w: 2 * density(ufl.grad(w)), lambda gap, _: np.sqrt(2 * gap))
    excess = squares + slacks + boundary_slack
    known = np.sqrt(2 * total(grid.comm, energy.terms[0]))
    unknown = np.sqrt(2 * total(grid.comm, oscillations**2)) + np.sqrt(2) * remote
    lost = rounding.energy if load.degree > 1 else of_sums(grid, energy.sizes)
    circle = Hypercircle(load, known, unknown, squares, lost)
    bounds = Bounds(v, y, energy.upper, excess + energy.errors, norm, load.projected, circle=circle)
    if load.degree == 1:
        return bounds
    flux = y.field if shear is None else shear
    field = (ufl.grad(v) if stress is None else stress) - flux
    own = np.abs(energy.terms[0] - energy.term_errors[0])
    rest, slacks = (oscillations - noise) ** 2, slacks + boundary_slack
    is_rough = slacks > own / 3
    if binding is not None:
        is_rough |= (sampled(binding, Pieces.of(grid), rule(grid.dim, 4)[0]) > 0).any(axis=0)
    misfit = Misfit(field, flux, own, rest + slacks, squares - local_squares, is_rough)
    size = tuple(np.sqrt(2 * np.maximum(energy.stored, 0)))
    bounds = replace(bounds, excess=total(grid.comm, excess), size=size)
    return widened(bounds, energy, rounding.energy, noise**2, misfit)
