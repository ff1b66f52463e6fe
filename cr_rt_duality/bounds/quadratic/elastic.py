"""Bounds for an elastic body. The gap is ½ ‖C^½ ε(v) − C^−½ σ‖², with the load's rest r:

    (r, e) ≤ Σ ‖τ‖_T ‖ε(e)‖_T + Σ force_T · reach_T · a(e, e)^½.

τ stands for what f_h and g_h leave out, which does no work on linear fields. The
forces are the errors of that claim, the tractions that the stress leaves unbalanced, and rounding.
"""

from dataclasses import replace

import numpy as np
import ufl

from ...admissible import Pair
from ...data import Body, Projection, interpolant_on, korn_constants
from ...mesh import Grid
from ...quadrature import Evaluator
from ...spaces import CellField, MacroField, Stress, differentiate, interpolated
from ...support import Expr, lengths, total
from ..common.energy import Bounds
from .hypercircle import Imbalance, hypercircle_bounds

# A part's polynomial is stored on the whole cell, where it may be much larger.
_STORED = 1e-14


def elastic_bounds(pair: Pair[Stress], load: Projection, body: Body) -> Bounds:
    """The bounds from an admissible displacement and an equilibrated stress."""
    material, y, v, grid = body.material, pair.y.flux, pair.v.function, pair.y.flux.grid
    inside, outside = korn_constants(grid)
    tau = inside * load.f_rest + (outside * load.g_rest).sum(axis=0)
    tau += _STORED * _largest(y.field) * np.sqrt(grid.map.volumes)
    traction = lengths(y.tractions, keep=2).sum(axis=0)
    stuck = (pair.y.defect + y.noise) * body.reach / np.sqrt(2)
    forces = stuck + load.errors * body.reach / np.sqrt(2)
    # A translation or a rotation has no energy, but its rounding errors do.
    whole = pair.v.polynomial
    remote, rounding = total(grid.comm, forces), _STORED / 20 * _largest(whole) * traction
    imbalance = Imbalance(
        load.load, tau, lambda _: remote, np.sqrt(forces / grid.map.volumes), rounding
    )

    axes = range(grid.dim)
    sigma = ufl.as_matrix([[y.field[min(a, b), max(a, b)] for b in axes] for a in axes])
    stress = material.stress(ufl.grad(v))
    misfit = ufl.as_matrix([[sigma[a, b] - stress[a, b] for b in axes] for a in axes])
    gap, misfits = material.complementary(misfit), (misfit, material.strain(misfit))
    bounds = hypercircle_bounds(
        pair, imbalance, material.energy, material.modulus, gap, stress=stress, misfits=misfits
    )
    assert bounds.misfit is not None
    field, flux = _as_polynomials(grid, whole, y.field, body, load.load.degree)
    mises = material.von_mises(y.field)
    return replace(
        bounds,
        misfit=bounds.misfit._replace(field=field, flux=flux),
        rounding=bounds.rounding + 4 * total(grid.comm, stuck) ** 2,
        fields={"von_mises": interpolant_on(grid, mises, np.ones(grid.size, bool), y.field.degree)},
    )


def _parts(field: CellField) -> list[CellField]:
    return field.parts if isinstance(field, MacroField) else [field] * (field.grid.dim + 1)


def _largest(field: CellField) -> np.ndarray:
    return np.max([lengths(part.coefficients, keep=2) for part in _parts(field)], axis=(0, 1))


def _as_polynomials(
    grid: Grid, v: CellField, sigma: MacroField, body: Body, degree: int
) -> tuple[Expr, Expr]:
    """For choosing the next mesh: the misfit and the stress, weighted as in the energy."""
    material, identity = body.material, np.eye(grid.dim)[..., None, None]
    mu, lam, bulk = Evaluator(grid, ufl.as_vector([material.mu, material.lam, material.bulk]))()
    slopes = [differentiate(grid, part.coefficients) for part in _parts(v)]
    slope = interpolated(grid, slopes, degree)
    given = interpolated(grid, [part.coefficients for part in sigma.parts], degree)
    own = mu * (slope + slope.swapaxes(0, 1)) + lam * np.trace(slope) * identity
    softer = (np.sqrt(2 * mu / bulk) - 1) / grid.dim
    field, flux = (
        CellField(grid, s + softer * np.trace(s) * identity) for s in (own - given, given)
    )
    return field, flux
