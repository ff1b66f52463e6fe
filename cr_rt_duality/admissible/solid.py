"""The constraints of an elastic body:

v = u_D on the Dirichlet boundary,   v·n = 0 on the sliding parts,
σ = σᵀ,   div σ = −f_h in each cell,   and the tractions that are left over have a known size.
"""

from typing import NamedTuple

import numpy as np
import ufl

from ..data import Body, BoundaryData, Projection, Supports, miss_of, trace_of
from ..mesh import Nodes
from ..solvers import Candidates, exact_moments, unbalanced
from ..spaces import MacroField, Stress
from ..support import anywhere, largest
from .dirichlet import lifting, size_if_zero
from .pair import Primal


class Equilibrated(NamedTuple):
    """A stress, and for each cell the size of the tractions that nothing balances."""

    flux: Stress
    defect: np.ndarray


def equilibrated(stress: Stress, load: Projection, body: Body) -> Equilibrated:
    """Give the stress the load in each cell, and measure what it leaves on the facets."""
    f, g = exact_moments(stress.frames, load, stress.element.order)
    stress = stress.with_load(f)
    return Equilibrated(stress, unbalanced(stress, g, body))


def supported(found: Candidates, u_D: BoundaryData, supports: Supports) -> Primal:
    """The displacement changed so that it obeys all supports."""
    v, trace = found.v, trace_of(u_D, found.v.nodes)
    sliding = supports.at(u_D.boundary, v.nodes)
    v = trace.imposed_on(v.with_nodal(sliding.shifts + sliding.along(v.nodal)))
    whole = v if found.bubbles is None else MacroField(v, list(v.coefficients + found.bubbles))
    rest, projected, miss = lifting(trace.pieces, v.degree)
    if rest != 0 and anywhere(v.grid.comm, walls := u_D.boundary.contact):
        across = ufl.dot(rest, ufl.FacetNormal(v.grid.mesh))
        if (off := size_if_zero(across, walls, u_D, trace.size)) is not None:
            miss = miss + off
        elif v.grid.dim == 2:  # The parts meet in vertices, where there is nothing to lift.
            wall = trace.pieces[0]._replace(
                facets=walls, inexact=0 * walls > 0, expression=0 * rest
            )
            rest, projected, miss = lifting([*trace.pieces, wall], v.degree)
        else:
            rest, projected, miss = 0 * rest, frozenset({"u_D"}), 0.0
    return Primal(whole + rest, projected, miss=miss_of(trace) + miss, lifting=rest)


def clash(u_D: BoundaryData, supports: Supports, nodes: Nodes) -> str | None:
    """Where supports meet that ask for different normal displacements."""
    boundary, grid, trace = u_D.boundary, u_D.boundary.grid, trace_of(u_D, nodes)
    values = np.where(trace.on, trace.nodal, supports.at(boundary, nodes).shifts)
    size, is_off = max(largest(grid.comm, np.abs(values)), trace.size), np.zeros(nodes.size, bool)
    noise = size * (1e-11 if supports.is_flat else 1e-3)
    for normal, on, value in supports.conditions(boundary, nodes):
        is_off |= on & (np.abs(normal @ values - value) > noise)
    return grid.locate(nodes.local(is_off).any(axis=0) & boundary.contact)
