"""The constraint y ∈ H(div) on a flux's part of higher order:

    its normal component is continuous, and has the mean zero on each facet.

The edge from a node of a facet to the opposite vertex lies in all other facets of that node. So
a change of the node's Bernstein coefficient along that edge is felt on this facet alone.
"""

from dataclasses import replace

import numpy as np

from ..mesh import Grid, degree_of, exponents
from ..spaces import CellField, Flux
from ..support import anywhere, lengths
from .candidates import finite


def without_normal_jumps(y: Flux, closed: np.ndarray | None = None) -> Flux:
    """The flux with such a part, whose normal component vanishes on any `closed` facets."""
    if y.higher_order is None:
        return y
    grid, frames, degree = y.grid, y.grid.frames, max(y.higher_order.degree, 1)
    coefficients = frames.sorted_nodes(finite(grid, y.higher_order.in_degree(degree)))
    lowest = lengths(y.outflow / grid.map.facet_measures) + 1e-300
    while True:
        sizes = _largest(coefficients) + lowest
        _join(grid, coefficients, sizes, closed)
        # What rounding leaves of a jump has to be small beside the field that is left.
        if not anywhere(grid.comm, sizes > 8 * (_largest(coefficients) + lowest)):
            return replace(y, higher_order=CellField(grid, frames.unsorted(coefficients)))


def _largest(coefficients: np.ndarray) -> np.ndarray:
    return np.abs(coefficients).max(axis=tuple(range(coefficients.ndim - 1)))


def _join(
    grid: Grid, coefficients: np.ndarray, sizes: np.ndarray, closed: np.ndarray | None
) -> None:
    """Change sorted coefficients in place. The side with the larger field takes more of a jump."""
    geometry, facets = grid.frames.map, grid.frames.facets
    indices = exponents(grid.dim, degree_of(coefficients, grid.dim))
    rows = np.array([np.flatnonzero(column == 0) for column in indices.T]).T
    flows = np.einsum("...kbfn,kfn->...bfn", coefficients[..., rows, :], geometry.area_vectors)
    kept = flows - flows.mean(axis=-3, keepdims=True)
    shares = sizes * (grid.facet_sharing - 1)[facets] / grid.cr.sum(sizes[None])[facets]
    kept -= shares * grid.cr.sum_at(facets, kept).take(facets, axis=-1)
    if closed is not None:
        kept *= ~grid.frames.sorted(closed)
    steps = (flows - kept) / (grid.dim * geometry.volumes)
    for facet, own in enumerate(rows.T):
        edges = geometry.corners[:, [facet]] - geometry.corners[:, indices[own].argmax(axis=1)]
        coefficients[..., own, :] += steps[..., None, :, facet, :] * edges
