"""Bounds with a reaction. For the split residuals of admissible/absorption.py,

I(v) − min I ≤ ( (Σ η_T)^½ + error of the defect )²,
η_T = (√gap_T + (‖r‖_T / √κ_T + Σ ‖s‖_F / √κ_F) / √2)² + ∫_T c/2 δ² + Σ ∫_F robin/2 δ².

In a cell that is much wider than √(A / c), no polynomial flux can follow a layer. There another
polynomial y′ ≈ A∇v takes over, and the trace inequality covers the difference:

    (y − A∇v, ∇e)_T + (f + div y − c v, e)_T  ≤  ζ_T √2 |||e|||_T,
    ζ_T = (gap of y′ + ∫ (f + div y′ − c v)² / 2c)^½ + Σ C_F ‖(y − y′)·n‖_F / √2,
    C_F² = |F| / |T| · (1 / c + h / (d √(a c))).

Where that bounds the terms of a cell's inside by less, it counts.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import ufl

from ...admissible import Absorbed, Pair
from ...data import Densities, Load, Reaction
from ...mesh import lattice
from ...quadrature import Pieces, integrate, rounding_noise, sampled
from ...spaces import CellField, Flux
from ...support import Expr, anywhere, total
from ..common.energy import QUADRATURE_SHARE, Bounds, Hypercircle, Misfit, Norm, integrate_energy
from ..common.rounding import quadratic_rounding, widened
from ..residuals.defect import absorbed_error, with_remote

# The rounding of v, as a share of its size. A large c or robin magnifies it.
_ROUNDING = 8 * np.finfo(float).eps
_LEAST_LAYERS = 5


def _layer_roots(
    pair: Pair[Flux],
    load: Load,
    reaction: Reaction,
    stress: Expr,
    gap_of: Callable[[Expr], Expr],
    modulus: np.ndarray,
    atol: float,
) -> np.ndarray:
    """ζ on each cell; infinite where it has no chance of being the smaller bound."""
    grid, y, c = load.grid, pair.y.flux.field, reaction.c
    roots, is_wide = np.full(grid.size, np.inf), reaction.layers(modulus) > _LEAST_LAYERS
    if not anywhere(grid.comm, is_wide):
        return roots
    points = 0.9 * lattice(grid.dim, load.degree) + 0.1 / (grid.dim + 1)
    other = CellField.through(grid, points, sampled(stress, Pieces.of(grid), points))
    squares = gap_of(other) + (load.f + ufl.div(other) - c * pair.v.function) ** 2 / (2 * c)
    inside = integrate(squares, Pieces.of(grid, is_wide), 0.02, None, atol=atol)
    roots[is_wide] = np.sqrt(np.maximum(inside.value + inside.error, 0))

    facets = Pieces.of(grid, np.broadcast_to(is_wide, grid.exterior.shape))
    across = integrate(ufl.dot(y - other, ufl.FacetNormal(grid.mesh)) ** 2, facets, 0.02, None)
    least, a, h, volumes = (
        values[facets.cells]
        for values in (reaction.least, modulus, grid.map.diameters, grid.map.volumes)
    )
    constants = facets.measures / volumes * (1 / least + h / (grid.dim * np.sqrt(a * least)))
    np.add.at(roots, facets.cells, np.sqrt(constants * (across.value + across.error) / 2))
    return roots


def _on_boundary(
    absorbed: Absorbed, transfer: Callable[[Expr, Expr], Expr], v: Expr, accuracy: float
) -> np.ndarray:
    """For each cell: the energy, its error and its rounding; Σ ∫ robin/2 δ²; Σ ‖s‖ / √(2κ)."""
    sums = np.zeros((5, len(absorbed.sizes)))
    for patch, (shift, rest, stiffness) in absorbed.on_facets:
        _, robin, ambient = patch.data.values()
        energy, atol = transfer(v - ambient, robin), accuracy / len(absorbed.on_facets)
        terms = ufl.as_vector([energy, transfer(shift, robin), rest**2 / (2 * stiffness)])
        found = integrate(terms, patch.facets, QUADRATURE_SHARE, "robin", slice(1, None), atol)
        lost = rounding_noise(energy, patch.facets) * patch.facets.measures
        slack, squares = np.maximum(found.value + found.error, 0)[1:]
        sums[:, patch.facets.cells] += found.value[0], found.error[0], lost, slack, np.sqrt(squares)
    return sums


def reaction_bounds(
    pair: Pair[Flux],
    load: Load,
    reaction: Reaction,
    densities: Densities,
    gap_of: Callable[[Expr], Expr],
    modulus: np.ndarray,
    stress: Expr,
    misfits: tuple[Expr, Expr],
) -> Bounds:
    """Like `quadratic_bounds`, with the gap as a function of the flux."""
    v, y, grid = pair.v.function, pair.y.flux, pair.y.flux.grid
    absorbed, c = pair.y.absorbed, reaction.c
    assert absorbed is not None
    density, psi, transfer = densities.phi, densities.psi or (lambda _: 0), densities.transfer
    assert transfer is not None
    stored, (shift, rest, stiffness) = density(ufl.grad(v)) + psi(v), absorbed.on_cells
    terms = [gap_of(y.field), psi(shift), rest**2 / (2 * stiffness)]
    energy = integrate_energy(grid, v, stored, terms, load)
    gaps, slacks, squares = np.maximum(energy.terms, 0)
    accuracy = QUADRATURE_SHARE * total(grid.comm, energy.terms)
    outside, error, lost, more_slack, more_roots = _on_boundary(absorbed, transfer, v, accuracy)
    energy = energy._replace(
        upper=energy.upper + total(grid.comm, outside + error),
        errors=energy.errors + 2 * error,
        sizes=energy.sizes + np.abs(outside),
    )
    roots, own = np.sqrt(squares), np.abs(energy.terms[0] - energy.term_errors[0])
    layers = _layer_roots(pair, load, reaction, stress, gap_of, modulus, accuracy)
    is_kept = ~(layers**2 < (np.sqrt(gaps) + roots) ** 2 + slacks)
    gaps, own, slacks = gaps * is_kept, own * is_kept, slacks * is_kept + more_slack
    oscillations = np.where(is_kept, roots, layers) + more_roots

    rounding, noise, _ = quadratic_rounding(pair, load, stored, energy.sizes, modulus)
    masses = reaction.c_means[0] * grid.map.volumes
    masses = masses + (reaction.robin_means[0] * grid.map.facet_measures).sum(axis=0)
    blur = (_ROUNDING * absorbed.sizes + pair.v.miss) * np.sqrt(masses)
    local_squares = (np.sqrt(gaps) + oscillations + noise) ** 2 + (np.sqrt(slacks) + blur) ** 2
    local, defect = np.sqrt(total(grid.comm, local_squares)), pair.y.defect
    remote = absorbed_error(defect, reaction, modulus, pair.y.solver, local)
    squares = with_remote(grid, local_squares, remote, defect)

    robin = [(flags, robin) for flags, robin in reaction.robin if robin != 0]
    norm = Norm("energy", lambda w: 2 * density(ufl.grad(w)) + c * w**2, on_facets=robin)
    known = np.sqrt(2 * total(grid.comm, gaps + slacks))
    unknown = np.sqrt(2 * total(grid.comm, (oscillations + noise) ** 2 + blur**2))
    lost += rounding
    unknown += np.sqrt(2) * remote
    support = CellField.constant(grid, is_kept) if anywhere(grid.comm, ~is_kept) else 1
    circle = Hypercircle(load, known, unknown, squares, lost, stress, misfits, support)
    bounds = Bounds(v, y, energy.upper, squares + energy.errors, norm, load.projected)
    # A layer that the cell is too thick for shows in the reaction's part of the gap.
    is_thick = masses * grid.map.diameters**2 > 100 * modulus * grid.map.volumes
    is_rough = ~is_kept | (slacks > 3 * own) & is_thick
    rests = oscillations**2 + slacks
    misfit = Misfit(stress - y.field, y.field, own, rests, squares - local_squares, is_rough)
    bounds = replace(bounds, excess=total(grid.comm, squares), circle=circle)
    return widened(
        bounds, energy, lost, noise**2 + blur**2, misfit if load.scheme.gives_misfit else None
    )
