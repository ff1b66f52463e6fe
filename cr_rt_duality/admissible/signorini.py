"""The constraint v ≥ χ on the contact boundary, and its multiplier y·n ≥ 0.

v − χ has the Bernstein coefficients of v_h − χ_h there, or else v is a pointwise maximum with χ.
"""

from dataclasses import replace
from itertools import product

import numpy as np
import ufl

from ..data import (
    BoundaryData,
    BoundaryPiece,
    Load,
    Trace,
    by_facet_number,
    facet_means,
    seam,
    trace_of,
)
from ..mesh import Grid, on_facets
from ..quadrature import Pieces, rounding_noise
from ..spaces import ContinuousField, Flux
from ..support import Expr, anywhere, largest, smallest
from .candidates import Candidates, FluxSolver
from .contact import (
    check_above,
    check_order,
    pressing,
    refuse_above_dirichlet,
    refuse_touching,
    room,
)
from .dirichlet import distance_from, extends, lifting, tapered
from .equilibrium import equilibrate
from .pair import Dual, Primal


def above_on_contact(v: ContinuousField, chi: BoundaryData, u_D: BoundaryData) -> Primal:
    """A function near v with the Dirichlet values and above χ on the contact boundary."""
    grid, boundary = v.grid, u_D.boundary
    upper, lower = trace_of(u_D, v.nodes), trace_of(chi, v.nodes)
    excess = np.where(upper.on & lower.on, lower.nodal - upper.nodal, 0)
    if (breach := max(largest(grid.comm, excess), 0)) > 0:
        is_above = excess > upper.tolerances() + lower.tolerances()
        refuse_above_dirichlet(grid.locate(boundary.contact & v.nodes.local(is_above).any(axis=0)))
    raised = np.where(lower.on, np.maximum(v.nodal, lower.nodal), v.nodal)
    v = upper.imposed_on(v.with_nodal(raised))
    clearance = v.with_nodal(np.maximum(v.nodal - lower.nodal, 0))
    miss = upper.miss() + breach + _miss_in_contact(clearance, lower)
    heights = on_facets(clearance.coefficients, grid.dim), [(boundary.contact, clearance)]
    pieces = upper.pieces + lower.pieces
    meeting = grid.p1.closure(boundary.dirichlet) & grid.p1.closure(boundary.contact)
    curved = grid.p1.closure(np.any([piece.inexact for piece in pieces], axis=0))
    if grid.dim == 2 or not anywhere(grid.comm, meeting & curved):
        rest, projected, off = lifting(pieces, v.degree)
        return Primal(v + rest, projected, *heights, miss + off)
    # Along an edge between the two parts, no continuous function follows both curved data.
    pairs = product(upper.pieces, lower.pieces)
    edges = [(a.expression, b.expression, seam(grid, a.facets, b.facets)) for a, b in pairs]
    is_ordered, (rest, projected, off) = check_order(edges, u_D), lifting(upper.pieces, v.degree)
    floors = [
        _floor(grid, piece, upper)
        if is_ordered and extends(piece, piece.facets, v.degree)
        else None
        for piece in lower.pieces
    ]
    if projected or any(floor is None for floor in floors):
        inexact = (piece.datum.name for piece in pieces if anywhere(grid.comm, piece.inexact))
        return Primal(v, frozenset(inexact), *heights, miss)
    u = v + rest
    for piece, floor in zip(lower.pieces, floors, strict=True):
        u += tapered(grid, ufl.max_value(floor - u, 0), piece.facets)
    over_chi = [(piece.facets, u - piece.expression) for piece in lower.pieces]
    means, errors = facet_means(grid, over_chi, "chi", rtol=1e-2)
    return Primal(u, frozenset(), means + errors, over_chi, miss + off)


def _miss_in_contact(clearance: ContinuousField, chi: Trace) -> np.ndarray:
    """By how much rounding may have moved χ_h, on the cells in which v is close to it."""
    grid, nodes, datum = clearance.grid, clearance.nodes, chi.pieces[0].datum
    miss = datum.rounding * nodes.local(np.abs(chi.nodal)).max(axis=0) + chi.mismatch
    for piece in chi.pieces:
        facets = Pieces.of(grid, piece.facets)
        np.add.at(miss, facets.cells, rounding_noise(piece.expression, facets))
    least = nodes.local(np.where(chi.on, clearance.nodal, np.inf)).min(axis=0)
    # Farther away, it is a tiny share of the height, whose work the gap has in full.
    return miss * (least < 1e13 * miss)


def room_at_seams(chi: BoundaryData, u_D: BoundaryData, facets: np.ndarray) -> float:
    """A lower bound of u_D − χ where the two meet, and some facets have just one of them."""
    grid, sides, least = u_D.boundary.grid, [], np.inf
    traces = trace_of(u_D, grid.p1), trace_of(chi, grid.p1)
    margins = traces[0].nodal - traces[1].nodal - sum(t.tolerances() for t in traces)
    for (held, upper), (pressed, lower) in product(u_D.pieces, chi.pieces):
        for moved in (facets, ~facets):
            first, second = held & moved, pressed & ~moved
            shared = grid.p1.closure(first) & grid.p1.closure(second)
            is_touching = grid.p1.local(shared & ~(margins > 0))
            refuse_touching(grid.locate(second & (is_touching.sum(axis=0) > is_touching)))
            least = min(least, smallest(grid.comm, margins[shared]))
            sides += [(upper, lower, seam(grid, first, second))] if grid.dim == 3 else []
    return min(least, room(sides, u_D))


def _floor(grid: Grid, chi: BoundaryPiece, u_D: Trace) -> Expr | None:
    """χ on its facets, falling off fast enough beside them to stay below u_D; None if unproven."""
    away, is_near = distance_from(grid, chi.facets), grid.strip(chi.facets)
    for drop in (0, *(max(chi.size, u_D.size) * 4.0 ** np.arange(-6, 6))):
        floor = chi.expression - drop * away
        sides = ((p.expression, floor, Pieces.of(grid, p.facets & is_near)) for p in u_D.pieces)
        if all(check_above(*side, u_D.pieces[0].datum).is_proven for side in sides):
            return floor - drop * away
    return None


def with_pressure(found: Candidates[Flux], v: Primal, load: Load, solver: FluxSolver) -> Dual[Flux]:
    """The flux with a pressure on the contact facets that is nowhere negative."""
    grid, contact, pressure = found.y.grid, load.boundary.contact, None
    if found.pressure is None:
        forces = pressing(found.y.outflow * contact, v.height * contact, found.v, load)
    else:
        clipped = np.maximum(found.pressure, 0)
        means = np.einsum("ffn->fn", on_facets(clipped, grid.dim))
        wanted = means * contact * grid.map.facet_measures
        forces = pressing(wanted, v.height * contact, found.v, load)
        factors = forces / np.maximum(wanted, 1e-300)
        pressure = by_facet_number(grid, contact, clipped * factors[:, None])
    dual = equilibrate(found.y, load, solver, forces=forces)
    defect = dual.defect + load.doubt * forces.sum(axis=0) / grid.map.volumes
    return replace(dual, defect=defect, forces=forces, pressure=pressure)
