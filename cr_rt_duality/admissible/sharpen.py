"""Steepening the layers between the plateaus of a piecewise linear function:

    v → F(v),   with F continuous, and F(t) = t for all values t on the Dirichlet boundary.

A conforming minimiser of the total variation smears each jump over several cells. Its middle level
sets lie close to the true jump, so such a function of it can be much closer to the solution.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import ufl

from ..quadrature import Pieces, integrate
from ..spaces import ContinuousField, restricted
from ..support import Expr, largest, smallest, total, totals

_BINS = 64
_MOST_PLATEAUS = 5
_STEEPNESS = 32


def _plateaus(v: ContinuousField) -> list[float]:
    """The values that v takes on a good part of the domain, in ascending order."""
    grid, means = v.grid, v.coefficients.mean(axis=0)
    low, high = smallest(grid.comm, v.nodal), largest(grid.comm, v.nodal)
    if not high > low:
        return []
    bins = np.clip(((means - low) / (high - low) * _BINS).astype(int), 0, _BINS - 1)
    volumes = grid.map.volumes
    sums = np.array([np.bincount(bins, weights, _BINS) for weights in (volumes, volumes * means)])
    areas, moments = totals(grid.comm, sums[..., None])
    padded = np.pad(areas, 1)
    peaks = np.flatnonzero(
        (areas >= padded[:-2]) & (areas > padded[2:]) & (areas > 0.02 * grid.measure)
    )
    peaks = np.sort(peaks[np.argsort(-areas[peaks])[:_MOST_PLATEAUS]])
    return (moments[peaks] / areas[peaks]).tolist()


def _step(v: Expr, low: float, high: float, outside: Expr) -> Expr:
    middle = (low + high) / 2
    ramp = ufl.min_value(ufl.max_value(middle + _STEEPNESS * (v - middle), low), high)
    return ufl.conditional(ufl.And(v > low, v < high), ramp, outside)


def _energy(w: Expr, fidelity: Callable[[Expr], Expr], cells: Pieces) -> float:
    """An estimate, which only chooses between two functions. Samples would miss a steep slope."""
    variation = integrate(ufl.sqrt(ufl.inner(ufl.grad(w), ufl.grad(w))), cells, 1, None)
    rest = integrate(fidelity(w), cells, 0.1, None, rigorous=False)
    return total(cells.grid.comm, variation.value + rest.value)


def sharpened(v: ContinuousField, kept: np.ndarray, fidelity: Callable[[Expr], Expr]) -> Expr:
    """The function with those of its layers steepened where that lowers the energy.

    Args:
        kept: Flags of the facets on which the values must not change.
        fidelity: The integrand of the energy, besides the slope.
    """
    grid, result = v.grid, v
    least, most = v.coefficients.min(axis=0), v.coefficients.max(axis=0)
    on_kept = v.nodal[v.nodes.of_facets(*np.nonzero(kept))]
    for low, high in pairwise(_plateaus(v)):
        middle = (low + high) / 2
        low = max(low, largest(grid.comm, on_kept.max(axis=0)[on_kept.min(axis=0) <= middle]))
        high = min(high, smallest(grid.comm, on_kept.min(axis=0)[on_kept.max(axis=0) >= middle]))
        if not low < middle < high:
            continue
        layer = (most > low) & (least < high)
        # The flat parts of the layer gain or lose next to nothing, and are most of its cells.
        cells = Pieces.of(grid, layer & (most - least > 1e-3 * (high - low)))
        before, after = (_energy(w, fidelity, cells) for w in (v, _step(v, low, high, v)))
        if after < before:
            result = restricted(grid, layer, _step(v, low, high, result), result)
    return result
