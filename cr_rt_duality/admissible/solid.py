"""The constraints of an elastic body:

v = u_D on the Dirichlet boundary,   v·n = 0 on the sliding parts,
σ = σᵀ,   div σ = −f_h in each cell,   and the tractions that are left over have a known size.
"""

import numpy as np
import ufl

from ..data import Body, BoundaryData, Projection, Supports, trace_of
from ..mesh import Nodes
from ..spaces import ContinuousField, MacroField, Stress, split_lagrange
from ..support import anywhere, largest, lengths
from .candidates import Candidates, FluxSolver
from .dirichlet import lifting, size_if_zero
from .pair import Dual, Primal


def unbalanced(stress: Stress, g: np.ndarray, body: Body) -> np.ndarray:
    """For each cell, its share of the size of the tractions that neither g nor a support takes."""
    grid, cr, boundary = stress.grid, stress.grid.cr, body.boundary
    jumps = cr.sum_at(grid.frames.facets, stress.tractions - g).swapaxes(0, 1)
    if len(body.supports.normals):
        jumps = body.supports.at(boundary, cr).along(jumps)
    return (cr.local(lengths(jumps) / grid.facet_sharing) * ~boundary.dirichlet).sum(axis=0)


def equilibrated(y: Stress, load: Projection, body: Body, solver: FluxSolver) -> Dual[Stress]:
    """Give the stress the load in each cell, and measure what it leaves on the facets."""
    (f, g), element = load.moments, load.element
    stress = Stress.loaded(y.grid, element, f, y.coefficients[: element.solenoidal])
    return Dual(stress, unbalanced(stress, g, body), solver)


def _with_bubbles(v: ContinuousField, amounts: np.ndarray) -> MacroField:
    frames, bubbles = v.grid.frames, split_lagrange(v.grid.dim, v.degree).bubbles
    parts = frames.unsorted_parts(frames.unsorted(bubbles[:, None] @ amounts))
    return MacroField(v, list(v.coefficients + parts))


def supported(found: Candidates[Stress], u_D: BoundaryData, supports: Supports) -> Primal:
    """The displacement changed so that it obeys all supports."""
    v, trace = found.v, trace_of(u_D, found.v.nodes)
    sliding = supports.at(u_D.boundary, v.nodes)
    v = trace.imposed_on(v.with_nodal(sliding.shifts + sliding.along(v.nodal)))
    whole = v if found.bubbles is None else _with_bubbles(v, found.bubbles)
    rest, projected, miss = lifting(trace.pieces, v.degree)
    if rest != 0 and anywhere(v.grid.comm, walls := u_D.boundary.sliding):
        across = ufl.dot(rest, ufl.FacetNormal(v.grid.mesh))
        if (off := size_if_zero(across, walls, u_D, trace.size)) is not None:
            miss = miss + off
        elif v.grid.dim == 2:  # The parts meet in vertices, where there is nothing to lift.
            nowhere = np.zeros_like(walls)
            wall = trace.pieces[0]._replace(facets=walls, inexact=nowhere, expression=0 * rest)
            rest, projected, miss = lifting([*trace.pieces, wall], v.degree)
        else:
            rest, projected, miss = 0 * rest, frozenset({"u_D"}), 0.0
    return Primal(whole + rest, projected, miss=trace.miss() + miss, polynomial=whole, lifting=rest)


def clash(u_D: BoundaryData, supports: Supports, nodes: Nodes) -> str | None:
    """Where supports meet that ask for different normal displacements."""
    boundary, grid, trace = u_D.boundary, u_D.boundary.grid, trace_of(u_D, nodes)
    values = np.where(trace.on, trace.nodal, supports.at(boundary, nodes).shifts)
    size, is_off = max(largest(grid.comm, np.abs(values)), trace.size), np.zeros(nodes.size, bool)
    noise = size * (1e-11 if supports.is_flat else 1e-3)
    for normal, on, value in supports.conditions(boundary, nodes):
        is_off |= on & (np.abs(normal @ values - value) > noise)
    return grid.locate(nodes.local(is_off).any(axis=0) & boundary.sliding)
