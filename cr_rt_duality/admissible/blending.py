"""A smooth function that equals w on some boundary facets and zero on their neighbours:

    ℓ = Σ λ_i · w ∘ P_i   over the vertices i of those facets,

where the affine map P_i moves each other vertex of a cell onto i. On a neighbour, P_i leads into
the seam between the two, on which w vanishes. Unlike a clamp, this has no kinks to integrate.
"""

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_type

from ..data import BoundaryPiece
from ..mesh import Grid, on_simplices
from ..quadrature import Pieces, integrate, sampled
from ..spaces import CellField, restricted, rule
from ..support import Expr, anywhere, largest, substituted


def blended(w: Expr, piece: BoundaryPiece, others: np.ndarray) -> Expr | None:
    """ℓ for the curved facets of a piece; None if it is not needed, or not of finite energy."""
    grid = piece.datum.boundary.grid
    is_own = grid.p1.local(grid.p1.closure(piece.inexact))
    others = others & is_own.any(axis=0)
    values = sampled(w, Pieces.of(grid, others), rule(grid.dim - 1, 9)[0])
    if not largest(grid.comm, np.abs(values)) > piece.datum.rounding * piece.size:
        return None
    if extract_type(w, ufl.classes.Grad) or _leaves_seam(grid, is_own, piece.facets, others):
        return None
    counts, vertices = is_own.sum(axis=0), np.arange(grid.dim + 1)[:, None]
    result = ufl.zero(*w.ufl_shape)
    for place, target in enumerate(np.argsort(~is_own, axis=0, kind="stable")):
        # With a single such vertex, P_i leads to a node, where w vanishes too.
        if anywhere(grid.comm, cells := counts > max(place, 1)):
            corners = 1.0 * (np.where(is_own, vertices, target)[:, None] == vertices)
            term = CellField(grid, 1.0 * (vertices == target)) * _composed(grid, w, corners)
            result += restricted(grid, cells, term, 0 * w)
    return result if has_finite_energy(result, Pieces.of(grid, counts > 1)) else None


def has_finite_energy(w: Expr, cells: Pieces) -> bool:
    """Whether ∫ |∇w|² has a bound, however crude."""
    return integrate(ufl.grad(w) ** 2, cells, 0.5, None, atol=1e100).is_bounded


def _leaves_seam(grid: Grid, is_own: np.ndarray, facets: np.ndarray, others: np.ndarray) -> bool:
    """Whether the piece's vertices span an edge or a face of the others that is not the piece's."""
    nodes = grid.lagrange(grid.dim)  # Every face has a node of its own.
    is_spanned = ~((nodes.points > 1e-9) @ ~is_own)
    is_foreign = nodes.local(nodes.closure(others) & ~nodes.closure(facets))
    return anywhere(grid.comm, is_spanned & is_foreign)


def _composed(grid: Grid, w: Expr, corners: np.ndarray) -> Expr:
    """w after the affine maps that take each cell's vertices to these barycentric corners."""

    def moved(coefficients: np.ndarray) -> CellField:
        result = np.empty_like(coefficients)
        for index in np.ndindex(result.shape[:-2]):
            result[index] = on_simplices(coefficients[index], corners)
        return CellField(grid, result)

    fields = {f: moved(f.coefficients) for f in extract_coefficients(w) if f.degree}
    return substituted(w, {grid.x: moved(grid.map.corners), **fields})
