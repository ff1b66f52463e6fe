"""The jumps of a Crouzeix–Raviart function, integrated exactly."""

import numpy as np

from ..fields import CellField, differentiate


def jump_integrals(v: CellField, facets: np.ndarray) -> np.ndarray:
    """Each cell's share of ∫ |[v]| over the flagged facets: half inside, all on the boundary.

    The jump, which on the boundary is the trace, must have mean zero on each facet.
    """
    grid = v.grid
    gradients = differentiate(grid, v.coefficients)
    jumps = grid.cr.local(grid.facet_sharing) * gradients - grid.cr.local(grid.cr.sum(gradients))
    jumps = np.where(grid.exterior, gradients, jumps)
    centred, means = grid.map.centred_corners, np.empty((grid.dim + 1, grid.size))
    for i in range(grid.dim + 1):
        arms = np.delete(centred, i, axis=1) + centred[:, i : i + 1] / grid.dim
        values = np.einsum("kn,kvn->vn", jumps[:, i], arms)
        # With mean zero, the value of largest size is alone in its sign, and the part of the facet
        # with that sign is a corner that holds half of the integral.
        values = np.take_along_axis(values, np.argsort(-np.abs(values), axis=0), axis=0)
        spans = values[0] - values[1:]
        shares = np.divide(values[0], spans, out=np.zeros_like(spans), where=spans != 0)
        means[i] = 2 * np.abs(values[0]) * shares.prod(axis=0) / grid.dim
    return (means * grid.map.facet_measures * facets / (2 - grid.exterior)).sum(axis=0)
