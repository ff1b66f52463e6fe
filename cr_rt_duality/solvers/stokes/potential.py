"""The gradient part of a load on a fluid, which moves nothing and belongs into the pressure."""

from contextlib import ExitStack

import numpy as np
import ufl

from ...data import BoundaryData
from ...mesh import bernstein, reference_gradients
from ...quadrature import Pieces, evaluate, polynomial_degree
from ...spaces import ContinuousField, differentiate, rule
from ...support import Expr, anywhere
from ..petsc.assembly import Numbering
from ..petsc.linear import LinearSystem
from ..petsc.matrices import LocalMatrices

_MOST_DEGREE = {2: 5, 3: 3}
# The share of the load that may remain for the split to be worth its cost.
_WORTHWHILE = 0.6
_PENALTY = 100


def load_potential(f: Expr, g: BoundaryData) -> ContinuousField | None:
    """A continuous q for which f − ∇q and g + q n are small; None if f is far from a gradient."""
    facts, grid = g.boundary.facts, g.boundary.grid
    if f == 0 or not facts.get("load has a potential", True):
        return None
    degree = int(min(polynomial_degree(grid, f) + 1, max(_MOST_DEGREE[grid.dim], g.degree + 1)))
    points, weights = rule(grid.dim, 2 * degree)
    values = _finite(evaluate(f, Pieces.of(grid), points))
    q = _least_squares(values, g, degree)
    if "load has a potential" not in facts:
        rest = values - bernstein(points, degree - 1) @ differentiate(grid, q.coefficients)
        before, after = (grid.integral(weights @ w**2) for w in (values, rest))
        facts["load has a potential"] = after < _WORTHWHILE**2 * before
    return q if facts["load has a potential"] else None


def _finite(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values, posinf=0, neginf=0)


def _least_squares(f: np.ndarray, g: BoundaryData, degree: int) -> ContinuousField:
    """Minimise ‖f − ∇q‖² + a penalty on g + q n, given f at the points of a rule."""
    grid, neumann, nodes = g.boundary.grid, g.boundary.neumann, g.boundary.grid.lagrange(degree)
    points, weights = rule(grid.dim, 2 * degree)
    slopes, inverses = reference_gradients(points, degree), grid.map.inverses
    stiffness = np.einsum("q,kqa,lqb->klab", weights, slopes, slopes)
    metric = np.einsum("mkn,mln,n->nkl", inverses, inverses, grid.map.volumes)
    matrices = np.tensordot(metric, stiffness)
    pulled = grid.map.pull_vectors(f, 0) * grid.map.volumes
    load = np.tensordot(slopes * weights[:, None], pulled, ((0, 1), (0, 1)))

    points, weights = rule(grid.dim - 1, 2 * degree)
    for number in range(grid.dim + 1):
        basis = bernstein(np.insert(points, number, 0, axis=1), degree)
        own = neumann & (np.arange(grid.dim + 1) == number)[:, None]
        size = _PENALTY * own[number] * grid.map.facet_measures[number] / grid.map.diameters
        matrices[own[number]] += size[own[number], None, None] * (basis.T * weights @ basis)
        for flags, piece in g.pieces:
            facets = Pieces.of(grid, flags & own)
            push = ufl.dot(piece, ufl.FacetNormal(grid.mesh))
            values = _finite(evaluate(push, facets, points))
            load[:, facets.cells] -= basis.T * weights @ values * size[facets.cells]

    fixed = (nodes.global_numbers() == 0) & (not anywhere(grid.comm, neumann))
    with ExitStack() as resources:
        numbering = Numbering(grid, nodes, nodes.of_cells, fixed)
        system = LinearSystem(numbering, resources, "load potential", {})
        q = system.assemble(LocalMatrices.of(matrices)).solve(nodes.sum(load), 1e-13)
        q += system.solve(nodes.sum(load - np.einsum("nab,bn->an", matrices, nodes.local(q))))
    if not anywhere(grid.comm, neumann):
        q -= grid.integral(nodes.local(q).mean(axis=0)) / grid.measure
    return ContinuousField(grid, nodes, q)
