"""Bounds for a quadratic density φ with the modulus a, with or without constraints:

I(v) − min I ≤ ( (Σ (√gap_T + ‖τ‖_T / √(2a))²)^½ + residual error )² + complementarity.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import ufl

from ...admissible import Pair
from ...data import Density, Load
from ...quadrature import Evaluator, Pieces, sampled
from ...spaces import rule
from ...support import Expr, anywhere, total
from ..common.energy import Bounds, Hypercircle, Misfit, Norm, integrate_energy, rounding_allowance
from ..common.rounding import rounding_of
from ..common.widening import widened
from ..residuals.defect import residual_error, with_remote
from ..residuals.oscillation import oscillation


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
    r = ufl.grad(v)
    gap = density(r - y.field) if gap is None else gap
    load, tau = (load, imbalance.tau) if imbalance else oscillation(load, pair.y, power=2)
    energy = integrate_energy(grid, v, density(r), [gap, slack], load, binding is not None)
    squares, slacks = energy.terms
    slacks = (slacks + boundary_slack) * (1 + load.doubt)
    oscillations = tau / np.sqrt(2 * modulus)
    rounding = rounding_of(pair, load, density(r), energy.sizes)
    lost, noise = (
        rounding.energy + rounding.breach + (imbalance.rounding if imbalance else 0),
        rounding.root(modulus),
    )
    oscillations, cancelled = oscillations + noise, np.zeros(grid.size)
    if binding is not None:  # This gap is no sum of squares, and its terms may cancel.
        cancelled = 8 * np.nan_to_num(Evaluator(grid, gap).rounding_errors(), posinf=0)
        cancelled = cancelled * grid.map.volumes + rounding.breach
        cancelled += rounding_allowance(grid, [ufl.inner(y.field, r), density(r)])
        squares = squares + cancelled
    known = np.sqrt(2 * total(grid.comm, squares))
    squares = (np.sqrt(squares) + oscillations) ** 2
    local_squares, remote = squares, 0.0
    if imbalance:
        remote = total(grid.comm, imbalance.forces)
        squares = with_remote(grid, squares, remote, np.sqrt(imbalance.forces / grid.map.volumes))
    elif anywhere(grid.comm, sizes := pair.y.defect + load.uncertainty):
        local = np.sqrt(total(grid.comm, squares))
        remote = residual_error(sizes, pair.y.laplacian, modulus, local)
        squares = with_remote(grid, squares, remote, sizes)
    norm = Norm("energy", lambda w: 2 * density(ufl.grad(w)), lambda gap, _: np.sqrt(2 * gap))
    excess = squares + slacks
    unknown = np.sqrt(2 * total(grid.comm, oscillations**2)) + np.sqrt(2) * remote
    circle = Hypercircle(load, known, unknown, squares, lost)
    bounds = Bounds(v, y, energy.upper, excess + energy.errors, norm, load.projected, circle=circle)
    size = tuple(np.sqrt(2 * np.maximum(energy.stored, 0)))
    bounds = replace(bounds, excess=total(grid.comm, excess), size=size)
    if load.degree == 1:
        return widened(bounds, energy, lost, noise**2 + cancelled)
    flux = y.field if shear is None else shear
    field = (r if stress is None else stress) - flux
    own = np.abs(energy.terms[0] - energy.term_errors[0])
    rest, is_rough = (oscillations - noise) ** 2, slacks > own / 3
    if binding is not None:
        is_rough |= (sampled(binding, Pieces.of(grid), rule(grid.dim, 4)[0]) > 0).any(axis=0)
    misfit = Misfit(field, flux, own, rest + slacks, squares - local_squares, is_rough)
    return widened(bounds, energy, lost, noise**2 + cancelled, misfit)
