"""The constraint v ≥ χ on the contact boundary, and its multiplier y·n ≥ 0.

v − χ has the Bernstein coefficients of v_h − χ_h there, or else v is a pointwise maximum with χ.
"""

from itertools import product

import numpy as np
import ufl

from ..data import BoundaryData, Load, facet_means
from ..data.trace import BoundaryPiece, Trace, curved_names, miss_of, seam, trace_of
from ..mesh import Grid, on_facets
from ..quadrature import Pieces
from ..solvers import Candidates, Laplacian
from ..spaces import CellField, ContinuousField
from ..support import Expr, anywhere
from .contact import check_above, check_order, pressing, refuse_above_dirichlet
from .dirichlet import distance_from, extends, lifting, tapered
from .equilibrium import equilibrate
from .pair import Dual, Primal


def above_on_contact(v: ContinuousField, chi: BoundaryData, u_D: BoundaryData) -> Primal:
    """A function near v with the Dirichlet values and above χ on the contact boundary."""
    grid, boundary = v.grid, u_D.boundary
    upper, lower = trace_of(u_D, v.nodes), trace_of(chi, v.nodes)
    rounding = 1e-11 * max(upper.size, 1e-4 * lower.size)
    is_above = upper.on & lower.on & (lower.nodal > upper.nodal + rounding)
    refuse_above_dirichlet(grid.locate(boundary.contact & v.nodes.local(is_above).any(axis=0)))
    v = upper.imposed_on(
        v.with_nodal(np.where(lower.on, np.maximum(v.nodal, lower.nodal), v.nodal))
    )
    clearance = v.with_nodal(np.maximum(v.nodal - lower.nodal, 0))
    miss = max(map(miss_of, (upper, lower)))
    heights = on_facets(clearance.coefficients, grid.dim), [(boundary.contact, clearance)]
    pieces = upper.pieces + lower.pieces
    meeting = grid.p1.closure(boundary.dirichlet) & grid.p1.closure(boundary.contact)
    curved = grid.p1.closure(np.any([piece.curved for piece in pieces], axis=0))
    if grid.dim == 2 or not anywhere(grid.comm, meeting & curved):
        rest, projected, off = lifting(pieces, v.degree)
        return Primal(v + rest, projected, *heights, miss + off)
    # Along an edge between the two parts, no continuous function follows both curved data.
    pairs = product(upper.pieces, lower.pieces)
    edges = [(a.expression, b.expression, seam(grid, a.facets, b.facets)) for a, b in pairs]
    is_ordered, (rest, projected, off) = check_order(edges), lifting(upper.pieces, v.degree)
    floors = [
        _floor(grid, piece, upper)
        if is_ordered and extends(piece, piece.facets, v.degree)
        else None
        for piece in lower.pieces
    ]
    if projected or any(floor is None for floor in floors):
        return Primal(v, curved_names(grid, pieces), *heights, miss)
    u = v + rest
    for piece, floor in zip(lower.pieces, floors, strict=True):
        u += tapered(grid, ufl.max_value(floor - u, 0), piece.facets)
    over_chi = [(piece.facets, u - piece.expression) for piece in lower.pieces]
    return Primal(
        u, frozenset(), sum(facet_means(grid, over_chi, "chi", rtol=1e-2)), over_chi, miss + off
    )


def _floor(grid: Grid, chi: BoundaryPiece, u_D: Trace) -> Expr | None:
    """χ on its facets, falling off fast enough beside them to stay below u_D; None if unproven."""
    away, is_near = distance_from(grid, chi.facets), grid.strip(chi.facets)
    for drop in (0, *(max(chi.size, u_D.size) * 4.0 ** np.arange(-6, 6))):
        floor = chi.expression - drop * away
        sides = ((p.expression, floor, Pieces.of(grid, p.facets & is_near)) for p in u_D.pieces)
        if all(check_above(*side).is_proven for side in sides):
            return floor - drop * away
    return None


def with_pressure(found: Candidates, v: Primal, load: Load, laplacian: Laplacian) -> Dual:
    """The flux with a pressure on the contact facets that is nowhere negative."""
    grid, contact, pressure = found.y.grid, load.boundary.contact, None
    if found.pressure is None:
        forces = pressing(found.y.outflow * contact, v.height * contact, found.v, load)
    else:
        clipped = [(flags, np.maximum(p.coefficients, 0)) for flags, p in found.pressure]
        wanted = sum(flags * on_facets(p, grid.dim) for flags, p in clipped) * grid.facet_measures
        forces = pressing(wanted, v.height * contact, found.v, load)
        shares = forces / np.maximum(wanted, 1e-300)
        pressure = [(f, CellField(grid, p * (shares * f).sum(axis=0))) for f, p in clipped]
    dual = equilibrate(found.y, load, laplacian, forces=forces)
    return dual._replace(forces=forces, pressure=pressure)
