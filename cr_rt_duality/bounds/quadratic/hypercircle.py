"""Bounds for a quadratic density φ with the modulus a, with or without constraints:

I(v) − min I ≤ ( (Σ (√gap_T + ‖τ‖_T / √(2a))²)^½ + residual error )² + complementarity.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import ufl

from ...admissible import Pair
from ...data import Density, Load, nonzero_pieces
from ...quadrature import Evaluator, Pieces, integrate, sampled
from ...spaces import DualField, Flux, rule
from ...support import Expr, anywhere, total
from ..common.energy import Bounds, Hypercircle, Misfit, Norm, integrate_energy, rounding_allowance
from ..common.rounding import quadratic_rounding, widened
from ..residuals.defect import residual_error, with_remote
from ..residuals.oscillation import oscillation


class Imbalance(NamedTuple):
    """What a flux or a stress leaves of the load.

    Attributes:
        load: The load that this holds for.
        tau: The norm of τ on each cell.
        remote: Of the root of the gap without the residual, what that can add.
        sizes: Where the residual is large.
        rounding: A further allowance for each cell's energy.
    """

    load: Load
    tau: np.ndarray
    remote: Callable[[float], float]
    sizes: np.ndarray
    rounding: np.ndarray | float = 0.0


def quadratic_bounds(
    pair: Pair[Flux], load: Load, density: Density, modulus: np.ndarray | float = 1.0, **terms: Any
) -> Bounds:
    """The bounds for a flux, by Poincaré's and Friedrichs' inequalities."""
    load, tau = oscillation(load, pair.y, power=2)
    sizes = pair.y.defect + load.uncertainty
    remote = partial(residual_error, sizes, load.boundary, pair.y.solver, modulus)
    return hypercircle_bounds(pair, Imbalance(load, tau, remote, sizes), density, modulus, **terms)


def hypercircle_bounds(
    pair: Pair[DualField],
    imbalance: Imbalance,
    density: Density,
    modulus: np.ndarray | float,
    gap: Expr | None = None,
    slack: Expr = 0,
    boundary_slack: np.ndarray | float = 0.0,
    stress: Expr | None = None,
    binding: Expr | None = None,
    shear: Expr | None = None,
    misfits: tuple[Expr, Expr] = (0, 0),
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
        misfits: As in `Hypercircle`.
    """
    v, y, grid = pair.v.function, pair.y.flux, pair.y.flux.grid
    r, load = ufl.grad(v), imbalance.load
    gap = density(r - y.field) if gap is None else gap
    energy = integrate_energy(grid, v, density(r), [gap, slack], load, binding is not None)
    squares, slacks = energy.terms
    slacks = (slacks + boundary_slack) * (1 + load.doubt)
    oscillations = imbalance.tau / np.sqrt(2 * modulus)
    lost, noise, breach = quadratic_rounding(pair, load, density(r), energy.sizes, modulus)
    lost = lost + breach + imbalance.rounding
    oscillations, cancelled = oscillations + noise, np.zeros(grid.size)
    if binding is not None:  # This gap is no sum of squares, and its terms may cancel.
        cancelled = 8 * np.nan_to_num(Evaluator(grid, gap).rounding_errors(), posinf=0)
        cancelled = cancelled * grid.map.volumes + breach
        cancelled += rounding_allowance(grid, [ufl.inner(y.field, r), density(r)])
        squares = squares + cancelled
    known = np.sqrt(2 * total(grid.comm, squares))
    squares = (np.sqrt(squares) + oscillations) ** 2
    local_squares, remote = squares, 0.0
    if anywhere(grid.comm, imbalance.sizes):
        remote = imbalance.remote(np.sqrt(total(grid.comm, squares)))
        squares = with_remote(grid, squares, remote, imbalance.sizes)
    norm = Norm("energy", lambda w: 2 * density(ufl.grad(w)))
    excess = squares + slacks
    unknown = np.sqrt(2 * total(grid.comm, oscillations**2)) + np.sqrt(2) * remote
    stress, flux = r if stress is None else stress, y.field if shear is None else shear
    circle = Hypercircle(load, known, unknown, squares, lost, stress, misfits)
    bounds = Bounds(v, y, energy.upper, excess + energy.errors, norm, load.projected, circle=circle)
    size = tuple(np.sqrt(2 * np.maximum(energy.stored, 0)))
    bounds = replace(bounds, excess=total(grid.comm, excess), size=size)
    if not load.scheme.gives_misfit:
        return widened(bounds, energy, lost, noise**2 + cancelled)
    own = np.abs(energy.terms[0] - energy.term_errors[0])
    rest, is_rough = (oscillations - noise) ** 2, slacks > own / 3
    if binding is not None:
        is_rough |= (sampled(binding, Pieces.of(grid), rule(grid.dim, 4)[0]) > 0).any(axis=0)
    misfit = Misfit(stress - flux, flux, own, rest + slacks, squares - local_squares, is_rough)
    return widened(bounds, energy, lost, noise**2 + cancelled, misfit)


def contact_work(pair: Pair[Flux]) -> np.ndarray:
    """For each cell, an upper bound of ∫ p (v − χ) on its contact facets, with the pressure p."""
    if pair.y.pressure is None:
        return (pair.y.forces * pair.v.height).sum(axis=0)
    grid, work = pair.y.flux.grid, np.zeros(pair.y.flux.grid.size)
    products = [(a & b, p * height) for a, p in pair.y.pressure for b, height in pair.v.heights]
    for facets, product in nonzero_pieces(grid, products):
        found = integrate(product, facets, 1e-2, "chi")
        np.add.at(work, facets.cells, found.value + found.error)
    return work
