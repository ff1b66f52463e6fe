"""With a reaction, any y in H(div) will do, once its residuals are split:

    f + div y − c v = c δ + r  on cells,     g − y·n − robin (v − ambient) = robin δ + s  on facets,

    | ∫_T r + ∫_∂T s | ≤ defect · |T|.

For a constant z on each cell, take r = κ / (c + κ) · (f + div y − c (v + z)) and δ = z + r / κ.
That has the least ∫ c δ² + r² / κ at its mean of r, so it suits every c ≥ 0. Facets are alike.
"""

from typing import NamedTuple

import numpy as np
import ufl

from ..data import LevelData, Patch, Reaction, cell_means, facet_means, patches, poincare_constants
from ..quadrature import UnknownIntegral
from ..spaces import CellField, Flux
from ..support import Expr, anywhere
from .candidates import Candidates, FluxSolver, finite
from .equilibrium import MOST_REPAIRS, weigh_defect
from .normal_jumps import without_normal_jumps
from .pair import Absorbed, Dual, Residual

_ROUNDING = 8 * np.finfo(float).eps


class _Means(NamedTuple):
    """The means of r or s are given + share · flow − draw · z. Each comes with its error.

    Attributes:
        given: Its terms, along the second axis.
    """

    given: np.ndarray
    share: np.ndarray
    draw: np.ndarray

    def at(self, flow: np.ndarray, z: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, ...]:
        """The means, their quadrature errors, and the size of their terms."""
        (terms, errors), share, draw = self
        return (
            terms.sum(axis=0) + share[0] * flow - draw[0] * z,
            errors[0] + share[1] * np.abs(flow) + draw[1] * np.abs(z),
            np.abs(terms).sum(axis=0) + draw[0] * (v + np.abs(z)),
        )


def _share(coefficient: Expr, stiffness: Expr) -> Expr:
    return ufl.as_ufl(1.0) if coefficient == 0 else stiffness / (coefficient + stiffness)


def _cell_means(data: LevelData, reaction: Reaction, stiffness: Expr, terms: list[Expr]) -> _Means:
    def means(integrand: Expr) -> np.ndarray:
        found = cell_means(data.grid, integrand, "c", degree=data.degree)
        return np.array(np.broadcast_arrays(*found))

    share = _share(reaction.c, stiffness)
    if not reaction.weights:
        reaction.weights.extend([means(share), means(share * reaction.c)])
    return _Means(means(share * ufl.as_vector(terms)), *reaction.weights)


def _facet_means(
    data: LevelData, parts: list[Patch], stiffness: np.ndarray, v: Expr, normal: Expr
) -> _Means:
    integrands: list[list] = [[(data.boundary.neumann, ufl.zero(*s))] for s in ((3,), (), ())]
    for patch in parts:
        g, robin, ambient = patch.data.values()
        share = _share(robin, patch.field(stiffness))
        terms = ufl.as_vector([g, robin * ambient, -robin * v - normal])
        for pieces, e in zip(integrands, (share * terms, share, share * robin), strict=True):
            pieces.append((patch.flags, e))
    found = (facet_means(data.grid, e, "robin", degree=data.degree) for e in integrands)
    return _Means(*(np.array(np.broadcast_arrays(*pair)) for pair in found))


def absorb(
    v: Expr,
    found: Candidates[Flux],
    data: LevelData,
    modulus: np.ndarray | float,
    solver: FluxSolver,
) -> Dual[Flux]:
    """Join the flux across facets, and drain the means of r and s.

    Args:
        modulus: A lower bound of the eigenvalues of A on each cell.
    """
    assert data.reaction is not None
    assert found.shifts is not None
    grid, load, c, (z, z_F) = data.grid, data.load, data.reaction.c, found.shifts
    neumann, areas = data.boundary.neumann, grid.map.facet_measures
    in_cells, in_facets = (modulus / constant**2 for constant in poincare_constants(grid))
    kappa, normal = CellField.constant(grid, in_cells), ufl.FacetNormal(grid.mesh)
    parts = patches(data.boundary, g=load.g, robin=data.reaction.robin, ambient=data.ambient)
    y, sizes = without_normal_jumps(found.y), np.abs(found.v.coefficients).max(axis=0)
    higher = ufl.zero(grid.dim) if y.higher_order is None else y.higher_order
    spread = 0 if y.higher_order is None else ufl.div(higher)
    cells = _cell_means(data, data.reaction, kappa, [load.f, spread - c * v])
    facets = _facet_means(data, parts, in_facets, v, ufl.dot(higher, normal))
    if any(anywhere(grid.comm, np.isinf(a[1])) for a in (*cells, *facets)):
        raise UnknownIntegral("the reaction is too singular to be bounded")
    shares = cells.share[0], np.where(neumann, facets.share[0], 1)
    draws = cells.draw[0] / shares[0], facets.draw[0] / shares[1]
    drain, previous = solver.reacting(*draws), np.inf
    for repairs_left in range(MOST_REPAIRS, -1, -1):
        y = y.joined(np.zeros_like(neumann))
        r, s = cells.at(y.divergence, z, sizes), facets.at(-y.outflow / areas, z_F, sizes)
        flows = np.abs(y.outflow).sum(axis=0)
        means, errors, terms = (
            np.abs(inside) + (np.abs(outside) * areas).sum(axis=0) / grid.map.volumes
            for inside, outside in zip(r, s, strict=True)
        )
        rounding = _ROUNDING * (terms + flows / grid.map.volumes)
        weight, rtol = weigh_defect(load, np.maximum(means - 8 * rounding - errors, 0), flows)
        if rtol is None or weight > previous / 2 or not repairs_left:
            break
        previous, (change, dz, dz_F) = weight, drain(r[0] / shares[0], s[0] / shares[1], rtol)
        y, z, z_F = y.plus(Flux(grid, finite(grid, change, dz, dz_F))), z + dz, z_F + dz_F

    shift = CellField.constant(grid, z)
    inside = _split(c, kappa, shift, load.f + ufl.div(y.field) - c * (v + shift))
    outside = [(patch, _on_patch(patch, in_facets, z_F, v, y, normal)) for patch in parts]
    absorbed = Absorbed(inside, outside, sizes)
    return Dual(y, means + errors + rounding, solver, absorbed=absorbed)


def _split(coefficient: Expr, stiffness: Expr, z: Expr, residual: Expr) -> Residual:
    rest = _share(coefficient, stiffness) * residual
    return Residual(z + rest / stiffness, rest, stiffness)


def _on_patch(
    patch: Patch, stiffness: np.ndarray, z: np.ndarray, v: Expr, y: Flux, normal: Expr
) -> Residual:
    (g, robin, ambient), shift = patch.data.values(), patch.field(z)
    residual = g - ufl.dot(y.field, normal) - robin * (v - ambient + shift)
    return _split(robin, patch.field(stiffness), shift, residual)
